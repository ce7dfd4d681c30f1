import { chmodSync, lstatSync, lutimesSync, mkdirSync } from 'node:fs';
import { causeOf, HawserError } from '../errors';
import { FileArrival, type Overwrite, seconds } from './file-arrival';
import { type Item, MAX_DEPTH } from './messages';
import type { Arrival, Sink, Step } from './sink';
import { PARTIAL_SUFFIX } from './walk';

export interface SinkOptions {
  overwrite: Overwrite;
  /** When the receiver asked for one thing by name, nothing else is taken. */
  only?: { name: string; recursive: boolean };
}

/** Why a path from the sender is refused, if it is. */
export function objectionTo(
  { path, kind }: Pick<Item, 'path' | 'kind'>,
  only: SinkOptions['only'],
): string | undefined {
  const parts = path.split('/');
  if (parts.some((part) => part === '' || part === '.' || part === '..'))
    return 'its path is absolute or leaves the directory';
  if (parts.length > MAX_DEPTH) return `it lies deeper than ${MAX_DEPTH} directories`;
  if (path.toLowerCase().includes(PARTIAL_SUFFIX)) return 'its name is reserved for partial files';
  if (!only) return undefined;
  const asked =
    parts[0] === Buffer.from(only.name).toString('latin1') &&
    (only.recursive || (parts.length === 1 && kind !== 'directory'));
  return asked ? undefined : 'it was not asked for';
}

interface Entered {
  item: Item;
  made: boolean;
}

/** Puts what arrives under one directory, and nowhere else. */
export class DirectorySink implements Sink {
  private readonly root: Buffer;
  /**
   * Real directories that the sender has listed. Items go only into these, and nothing here ever replaces
   * a directory, so no path can come to lead through a symbolic link.
   */
  private readonly entered = new Map<string, Entered>();

  constructor(
    directory: string,
    private readonly rules: SinkOptions,
  ) {
    try {
      mkdirSync(directory, { recursive: true });
    } catch (error) {
      throw new HawserError(`cannot make the directory ${directory}: ${causeOf(error)}`);
    }
    this.root = Buffer.from(`${directory}/`);
  }

  arrival(item: Item): Arrival {
    const parent = item.path.slice(0, Math.max(0, item.path.lastIndexOf('/')));
    const objection =
      objectionTo(item, this.rules.only) ??
      (parent === '' || this.entered.has(parent) ? undefined : 'its directory is a link, or could not be made');
    if (!objection && item.kind !== 'directory')
      return new FileArrival(item, this.locate(item.path), this.rules.overwrite);
    const refuse = (): never => {
      throw new Error(`refused: ${objection}`);
    };
    return { first: () => (objection ? refuse() : this.enter(item)), open: refuse };
  }

  /** Modes and times come last and deepest first, because filling a directory needs the one and changes the other. */
  finish(fail: (path: string, cause: string) => void): void {
    for (const { item, made } of [...this.entered.values()].reverse()) {
      const path = this.locate(item.path);
      try {
        const { mode, uid } = lstatSync(path);
        if (!made && uid !== process.getuid?.()) continue;
        // A directory that was here before is never opened wider than it was.
        chmodSync(path, (item.mode & 0o777 & (made ? 0o777 : mode)) | (mode & 0o3000));
        lutimesSync(path, seconds(Date.now()), seconds(item.mtimeMs));
      } catch (error) {
        fail(item.path, causeOf(error));
      }
    }
  }

  private locate(path: string): Buffer {
    return Buffer.concat([this.root, Buffer.from(path, 'latin1')]);
  }

  private enter(item: Item): Step {
    const path = this.locate(item.path);
    const found = lstatSync(path, { throwIfNoEntry: false });
    if (found && !found.isDirectory())
      throw new Error(`a ${found.isSymbolicLink() ? 'symbolic link' : 'file'} of that name is in the way`);
    if (!found) {
      mkdirSync(path, 0o700);
      chmodSync(path, (item.mode & 0o777) | 0o700);
    }
    this.entered.set(item.path, { item, made: !found });
    return { type: 'skip', identical: false };
  }
}
