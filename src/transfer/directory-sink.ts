import { chmodSync, closeSync, fsyncSync, lstatSync, lutimesSync, mkdirSync, openSync, type Stats } from 'node:fs';
import { attempt, causeOf, codeOf, HawserError } from '../errors';
import { randomId } from '../state/ids';
import { modeOf, notWidened, SETGID, seconds } from './attributes';
import { FileArrival, type FileOptions } from './file-arrival';
import { CONTENTS, type Item, MAX_DEPTH } from './messages';
import { isPartialName, PartialFile, partialsIn } from './partial-file';
import { type Arrival, type Finishing, type Sink, SKIP, type Step, settledBy } from './sink';

export interface SinkOptions extends FileOptions {
  /** A directory that was here before gets the sender's mode even if that lets more people in. */
  widenDirectories?: boolean;
  /** When the receiver has asked for something by name, nothing else is taken. */
  wanted?(item: Item): boolean;
  /** Where a source goes, if not under its own name into the directory. With this, it may be called `CONTENTS`. */
  placeOf?(name: string): Buffer;
}

/** Why a path from the sender is refused, if it is. */
function objectionTo(item: Item, { wanted, placeOf }: SinkOptions): string | undefined {
  const parts = item.path.split('/');
  const own = placeOf && parts[0] === CONTENTS ? parts.slice(1) : parts;
  if (
    own.some((part) => part === '' || part === '.' || part === '..') ||
    (own.length === 0 && item.kind !== 'directory')
  )
    return 'its path is absolute or leaves the directory';
  if (parts.length > MAX_DEPTH) return `it lies deeper than ${MAX_DEPTH} directories`;
  if (parts.some(isPartialName)) return 'its name is reserved for partial files';
  return wanted?.(item) === false ? 'it was not asked for' : undefined;
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

type Partials = ReadonlyMap<string, string[]>;
const NO_PARTIALS: Partials = new Map();

interface Entered {
  item: Item;
  /** The mode to give it at the end. Undefined if it is not ours to change. */
  mode: number | undefined;
  partials: Partials;
  /** A dry run would have made it. */
  missing?: boolean;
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

function syncDirectory(path: Buffer): void {
  const directory = openSync(path, 'r');
  try {
    fsyncSync(directory);
  } finally {
    closeSync(directory);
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
    private readonly options: SinkOptions,
  ) {
    try {
      if (!options.dryRun) mkdirSync(directory, { recursive: true });
    } catch (error) {
      throw new HawserError(`cannot make the directory ${directory}: ${causeOf(error)}`);
    }
    this.root = Buffer.from(`${directory}/`);
    this.rootPartials = partialsIn(this.root);
  }

  /** Why the item will be refused, if it will. */
  objectionTo(item: Item): string | undefined {
    const parent = parentOf(item.path);
    const reachable = parent === '' || this.entered.has(parent);
    return objectionTo(item, this.options) ?? (reachable ? undefined : 'its directory is a link, or could not be made');
  }

  arrival(item: Item): Arrival {
    const objection = this.objectionTo(item);
    const parent = this.entered.get(parentOf(item.path));
    if (objection || item.kind === 'directory' || parent?.missing)
      return settledBy(() => {
        if (objection) throw new Error(`refused: ${objection}`);
        return parent?.missing ? this.pretend(item) : this.enter(item);
      });
    const path = this.locate(item.path);
    return new FileArrival(
      item,
      path,
      new PartialFile(path, this.writer, parent?.partials ?? this.rootPartials),
      this.options,
    );
  }

  /** In a dry run, takes the item as one that would be new. */
  pretend(item: Item): Step {
    if (item.kind === 'directory')
      this.entered.set(item.path, { item, mode: undefined, partials: NO_PARTIALS, missing: true });
    return { ...SKIP, changed: true };
  }

  /** What stands where an item that has no objection would go. */
  existing({ path }: Item): Stats | undefined {
    return this.entered.get(parentOf(path))?.missing ? undefined : attempt(() => lstatSync(this.locate(path)));
  }

  /** Modes and times come last and deepest first, because filling a directory needs the one and changes the other. */
  finish({ fail }: Finishing): boolean {
    if (this.options.dryRun) return false;
    const settle = (name: string, work: () => void): void => {
      try {
        work();
      } catch (error) {
        fail(name, causeOf(error));
      }
    };
    for (const { item, mode } of [...this.entered.values()].reverse()) {
      const path = this.locate(item.path);
      settle(item.path, () => {
        if (mode !== undefined) lutimesSync(path, seconds(Date.now()), seconds(item.mtimeMs));
        if (this.options.fsync) syncDirectory(path);
        if (mode !== undefined) setMode(path, mode);
      });
    }
    if (this.options.fsync) settle(CONTENTS, () => syncDirectory(this.root));
    return false;
  }

  locate(path: string): Buffer {
    const cut = `${path}/`.indexOf('/');
    const place = this.options.placeOf?.(path.slice(0, cut));
    return Buffer.concat([place ?? this.root, Buffer.from(place ? path.slice(cut) : path, 'latin1')]);
  }

  private enter(item: Item): Step {
    const { dryRun, overwrite, keepMode } = this.options;
    const path = this.locate(item.path);
    const wanted = modeOf(item);
    if (dryRun && !this.existing(item)) return this.pretend(item);
    const made = !dryRun && makeDirectory(path, (wanted & 0o777) | 0o700);
    const found = lstatSync(path);
    if (!found.isDirectory())
      throw new Error(`a ${found.isSymbolicLink() ? 'symbolic link' : 'file'} of that name is in the way`);
    const untouched = !made && (dryRun || keepMode || item.path === CONTENTS || found.uid !== process.getuid?.());
    const mode = untouched ? undefined : this.modeFor(found, wanted, made);
    const partials = made ? NO_PARTIALS : partialsIn(path);
    // It must be writable until it is filled.
    if (mode !== undefined) attempt(() => setMode(path, mode | 0o700));
    this.entered.set(item.path, { item, mode, partials: partials.size > 0 ? partials : NO_PARTIALS });
    const problem = notWidened(mode ?? wanted, wanted, overwrite === true ? 'use chmod' : 'add --overwrite');
    if (problem) throw problem;
    return { ...SKIP, changed: made };
  }

  /** A setgid bit that a directory has or inherits stays, so that what is put into it gets the shared group. */
  private modeFor({ mode }: Stats, wanted: number, made: boolean): number {
    return made || this.options.widenDirectories ? wanted | (mode & SETGID) : (wanted & mode) | (mode & 0o3000);
  }
}
