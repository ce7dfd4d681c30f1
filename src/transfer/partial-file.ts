// Where a file waits until it is whole. Every writer has a file of its own, so none can touch another's result.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { attempt, codeOf } from '../errors';
import { matchingBytes } from './digests';
import { isSparse, withoutHoles } from './holes';

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR, O_WRONLY } = fs.constants;

const SUFFIX = '.hawser-part';
/** `.HASH.hawser-part` waits for any later run. `.HASH.WRITER.hawser-part` is being written, or its writer was killed. */
const NAME = /^\.([0-9a-f]{24})(\.[0-9a-f]+)?\.hawser-part$/;
/** A writer that has closed the file gives its time this many microseconds. Any later write changes them. */
const CLOSED_MICROSECONDS = 424_242;
const DISPLACED_CHECK_MS = 1000;

/** Hidden names with this ending are never sent or taken. */
export function isPartialName(name: string): boolean {
  return name.startsWith('.') && name.toLowerCase().endsWith(SUFFIX);
}

/** The partial files in a directory, by the hash of the name that each is for. */
export function partialsIn(directory: Buffer): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const name of attempt(() => fs.readdirSync(directory, 'latin1')) ?? []) {
    const hash = NAME.exec(name)?.[1];
    if (hash) found.set(hash, [...(found.get(hash) ?? []), name]);
  }
  return found;
}

function split(path: Buffer): [directory: Buffer, hash: string] {
  const cut = path.lastIndexOf('/') + 1;
  return [path.subarray(0, cut), createHash('sha256').update(path.subarray(cut)).digest('hex').slice(0, 24)];
}

/** Where the first bytes of `path` are left for a later run. */
export function partialPathOf(path: Buffer): Buffer {
  const [directory, hash] = split(path);
  return Buffer.concat([directory, Buffer.from(`.${hash}${SUFFIX}`)]);
}

function isUsable(stats: fs.Stats | undefined): stats is fs.Stats {
  return stats?.isFile() === true && stats.nlink === 1 && stats.uid === process.getuid?.();
}

function isClosed({ mtimeMs }: fs.Stats): boolean {
  return Math.round((mtimeMs % 1000) * 1000) === CLOSED_MICROSECONDS;
}

function writeAt(file: number, data: Buffer, at: number): void {
  for (let done = 0; done < data.length; ) done += fs.writeSync(file, data, done, data.length - done, at + done);
}

function writeSparsely(file: number, data: Buffer, at: number): void {
  for (const [part, offset] of withoutHoles(data, at)) writeAt(file, part, offset);
}

export function displaced(): Error {
  return new Error('another transfer of the same file took over');
}

/** One writer's file for `target`. Others may read and delete it, and never write to it or put another in its place. */
export class PartialFile {
  private readonly directory: Buffer;
  private readonly hash: string;
  /** Names that other runs gave their partial files for the same target. */
  private others: readonly string[];
  private file: number | undefined;
  private watchdog: NodeJS.Timeout | undefined;
  readonly path: Buffer;
  length = 0;

  constructor(
    private readonly target: Buffer,
    writer: string,
    listed: ReadonlyMap<string, string[]>,
  ) {
    [this.directory, this.hash] = split(target);
    this.path = this.beside(`.${this.hash}.${writer}${SUFFIX}`);
    this.others = listed.get(this.hash) ?? [];
  }

  /** How much an earlier run has left, also if that has closed its file since the directory was listed. */
  leftBytes(): number {
    this.others = [...this.others, `.${this.hash}${SUFFIX}`];
    return this.longestOther()?.stats.size ?? 0;
  }

  /** Makes the start of an earlier run's file its own, as far as that matches the sender's digests. */
  async takeOver(bytes: number, block: number, digests: readonly string[]): Promise<void> {
    this.others = [...this.others, ...(partialsIn(this.directory).get(this.hash) ?? [])];
    // A writer that is just ending renames its file, and a second look finds it under the new name.
    for (let looks = 0; looks < 2; looks++) {
      const other = this.longestOther();
      if (!other) return;
      try {
        if (isClosed(other.stats)) await this.adopt(other.path, bytes, block, digests);
        else await this.copy(other.path, bytes, block, digests);
        return;
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') throw error;
      } finally {
        this.close();
      }
    }
  }

  /** Deletes what other runs have of this file. One that is still running then fails. */
  removeOthers(): void {
    for (const name of this.others) attempt(() => fs.unlinkSync(this.beside(name)));
    this.others = [];
  }

  /** A `large` file's space is given back soon after another run has deleted it, even if the sender is away. */
  open(large: boolean): void {
    try {
      this.file = this.length > 0 ? fs.openSync(this.path, O_WRONLY | O_NOFOLLOW) : this.create();
    } catch (error) {
      throw this.length > 0 && codeOf(error) === 'ENOENT' ? displaced() : error;
    }
    if (large) this.watchdog = setInterval(() => fs.existsSync(this.path) || this.close(), DISPLACED_CHECK_MS).unref();
  }

  get descriptor(): number {
    if (this.file === undefined) throw displaced();
    return this.file;
  }

  append(data: Buffer): void {
    writeAt(this.descriptor, data, this.length);
    this.length += data.length;
  }

  /** Like `append`, but pages of zeros become holes. */
  appendSparsely(data: Buffer): void {
    writeSparsely(this.descriptor, data, this.length);
    this.appendHole(data.length);
  }

  appendHole(bytes: number): void {
    fs.ftruncateSync(this.descriptor, this.length + bytes);
    this.length += bytes;
  }

  close(): void {
    const { file } = this;
    clearInterval(this.watchdog);
    this.file = undefined;
    if (file !== undefined) fs.closeSync(file);
  }

  /** Leaves the file for a later run. */
  keep(): void {
    attempt(() => this.close());
    const time = Math.floor(Date.now() / 1000) + (CLOSED_MICROSECONDS + 0.3) / 1e6;
    attempt(() => fs.lutimesSync(this.path, time, time));
    attempt(() => fs.renameSync(this.path, partialPathOf(this.target)));
  }

  remove(): void {
    attempt(() => this.close());
    attempt(() => fs.unlinkSync(this.path));
  }

  private beside(name: string): Buffer {
    return Buffer.concat([this.directory, Buffer.from(name)]);
  }

  private create(): number {
    return fs.openSync(this.path, O_WRONLY | O_CREAT | O_EXCL, 0o600);
  }

  private longestOther(): { path: Buffer; stats: fs.Stats } | undefined {
    return this.others
      .map((name) => this.beside(name))
      .flatMap((path) => {
        const stats = attempt(() => fs.lstatSync(path));
        return isUsable(stats) ? [{ path, stats }] : [];
      })
      .sort((a, b) => b.stats.size - a.stats.size)[0];
  }

  /** Nobody has it open, so it can be renamed and continued. Of two runs that try, one gets it. */
  private async adopt(other: Buffer, bytes: number, block: number, digests: readonly string[]): Promise<void> {
    fs.renameSync(other, this.path);
    this.file = fs.openSync(this.path, O_RDWR | O_NOFOLLOW | O_NONBLOCK);
    const stats = fs.fstatSync(this.file);
    this.length = isUsable(stats) && isClosed(stats) ? await matchingBytes(this.file, bytes, block, digests) : 0;
    if (this.length > 0) fs.ftruncateSync(this.file, this.length);
    else this.remove();
  }

  /** Its writer may be only stopped, and would write on into the same file. So what matches is copied. */
  private async copy(other: Buffer, bytes: number, block: number, digests: readonly string[]): Promise<void> {
    const source = fs.openSync(other, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    try {
      const file = this.create();
      this.file = file;
      const put = isSparse(fs.fstatSync(source)) ? writeSparsely : writeAt;
      // When the disk is full, what has been copied so far is still of use.
      const write = (data: Buffer, at: number): boolean => attempt(() => [put(file, data, at)]) !== undefined;
      this.length = await matchingBytes(source, bytes, block, digests, write);
      if (this.length > 0) fs.ftruncateSync(file, this.length);
      else this.remove();
    } finally {
      fs.closeSync(source);
    }
  }
}
