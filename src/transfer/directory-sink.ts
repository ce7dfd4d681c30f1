import { chmodSync, lstatSync, lutimesSync, mkdirSync, type Stats } from 'node:fs';
import { attempt, causeOf, codeOf, HawserError } from '../errors';
import { randomId } from '../state/ids';
import { modeOf, notWidened, SETGID, seconds } from './attributes';
import { FileArrival, type Overwrite } from './file-arrival';
import { type Item, MAX_DEPTH } from './messages';
import { isPartialName, PartialFile, partialsIn } from './partial-file';
import type { Arrival, Sink, Step } from './sink';

export interface SinkOptions {
  overwrite: Overwrite;
  /** A directory that was here before gets the sender's mode even if that lets more people in. */
  widenDirectories?: boolean;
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
  if (parts.some(isPartialName)) return 'its name is reserved for partial files';
  if (!only) return undefined;
  const asked =
    parts[0] === Buffer.from(only.name).toString('latin1') &&
    (only.recursive || (parts.length === 1 && kind !== 'directory'));
  return asked ? undefined : 'it was not asked for';
}

type Partials = ReadonlyMap<string, string[]>;
const NO_PARTIALS: Partials = new Map();

interface Entered {
  item: Item;
  /** The mode to give it at the end. Undefined for another user's. */
  mode: number | undefined;
  partials: Partials;
}

/** Leaves a mode that is right alone, because a chmod by someone outside the group takes the setgid bit off. */
function setMode(path: Buffer, mode: number): void {
  if ((lstatSync(path).mode & 0o7777) !== mode) chmodSync(path, mode);
}

/** False if something of that name is there. */
function makeDirectory(path: Buffer, mode: number): boolean {
  try {
    mkdirSync(path, mode);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

/** Puts what arrives under one directory, and nowhere else. */
export class DirectorySink implements Sink {
  private readonly root: Buffer;
  private readonly rootPartials: Partials;
  private readonly writer = randomId(4);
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
    this.rootPartials = partialsIn(this.root);
  }

  arrival(item: Item): Arrival {
    const parent = item.path.slice(0, Math.max(0, item.path.lastIndexOf('/')));
    const objection =
      objectionTo(item, this.rules.only) ??
      (parent === '' || this.entered.has(parent) ? undefined : 'its directory is a link, or could not be made');
    if (!objection && item.kind !== 'directory') {
      const path = this.locate(item.path);
      const partial = new PartialFile(path, this.writer, this.entered.get(parent)?.partials ?? this.rootPartials);
      return new FileArrival(item, path, partial, this.rules.overwrite);
    }
    const refuse = (): never => {
      throw new Error(`refused: ${objection}`);
    };
    return { first: () => (objection ? refuse() : this.enter(item)), open: refuse };
  }

  /** Modes and times come last and deepest first, because filling a directory needs the one and changes the other. */
  finish(fail: (path: string, cause: string) => void): void {
    for (const { item, mode } of [...this.entered.values()].reverse()) {
      const path = this.locate(item.path);
      try {
        if (mode === undefined) continue;
        setMode(path, mode);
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
    const wanted = modeOf(item);
    const made = makeDirectory(path, (wanted & 0o777) | 0o700);
    const found = lstatSync(path);
    if (!found.isDirectory())
      throw new Error(`a ${found.isSymbolicLink() ? 'symbolic link' : 'file'} of that name is in the way`);
    const mode = this.modeFor(found, wanted, made);
    const partials = made ? NO_PARTIALS : partialsIn(path);
    // It must be writable until it is filled.
    if (mode !== undefined) attempt(() => setMode(path, mode | 0o700));
    this.entered.set(item.path, { item, mode, partials: partials.size > 0 ? partials : NO_PARTIALS });
    const remedy = this.rules.overwrite === true ? 'use chmod' : 'add --overwrite';
    const problem = mode === undefined ? undefined : notWidened(mode, wanted, remedy);
    if (problem) throw problem;
    return { type: 'skip', identical: false };
  }

  /** A setgid bit that a directory has or inherits stays, so that what is put into it gets the shared group. */
  private modeFor({ mode, uid }: Stats, wanted: number, made: boolean): number | undefined {
    if (!made && uid !== process.getuid?.()) return undefined;
    return made || this.rules.widenDirectories ? wanted | (mode & SETGID) : (wanted & mode) | (mode & 0o3000);
  }
}
