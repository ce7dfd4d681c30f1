import * as fs from 'node:fs';
import { attempt, codeOf } from '../errors';
import { modeOf, notWidened, seconds } from './attributes';
import { Basis } from './basis';
import type { Signature } from './delta';
import { allDigests, blockBytes, matchingBytes } from './digests';
import { displayName, type Item } from './messages';
import { displaced, type PartialFile } from './partial-file';
import { type Arrival, type Content, SKIP, type Step } from './sink';

const { O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = fs.constants;

/** Whether a different existing file is replaced: always, never, or as one of the two users answers. */
export type Overwrite = boolean | 'ask-sender' | ((name: string) => Promise<boolean>);

export interface FileOptions {
  overwrite: Overwrite;
  /** Nothing is written, and what would be is reported. */
  dryRun?: boolean;
  /** Every file is on the disk before it takes its place. */
  fsync?: boolean;
  /** A file that is replaced keeps its owner and group, as far as this user may give them. */
  keepOwner?: boolean;
  keepMode?: boolean;
}

function look(path: Buffer): fs.Stats | undefined {
  return fs.lstatSync(path, { throwIfNoEntry: false });
}

function isUnchanged(before: fs.Stats, after: fs.Stats | undefined): boolean {
  return before.ino === after?.ino && before.size === after.size && before.mtimeMs === after.mtimeMs;
}

function giveOwner(file: number, { uid, gid }: fs.Stats): void {
  attempt(() => fs.fchownSync(file, -1, gid));
  attempt(() => fs.fchownSync(file, uid, -1));
}

/** Undefined if the file cannot be opened. */
async function reading<T>(path: Buffer, work: (file: number) => Promise<T>): Promise<T | undefined> {
  const file = attempt(() => fs.openSync(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  return file === undefined ? undefined : work(file).finally(() => fs.closeSync(file));
}

/** One file, link or pipe on its way to `path`. It appears there in one step, and only when whole. */
export class FileArrival implements Arrival {
  private readonly block: number;
  private existing: fs.Stats | undefined;
  private partialBytes = 0;
  private digests: readonly string[] = [];
  private basis: Basis | undefined;

  constructor(
    private readonly item: Item,
    private readonly path: Buffer,
    private readonly partial: PartialFile,
    private readonly options: FileOptions,
  ) {
    this.block = blockBytes(item.size);
  }

  first(): Step | Promise<Step> {
    const { item, block } = this;
    this.existing = look(this.path);
    if (this.existing?.isDirectory()) throw new Error('a directory of that name is in the way');
    if (this.isSameLink()) {
      if (!this.options.dryRun) this.setLinkTime(this.path);
      return this.identical();
    }
    if (item.kind === 'file' && item.size > block && !this.options.dryRun)
      this.partialBytes = Math.floor(Math.min(this.partial.leftBytes(), item.size) / block) * block;
    if (this.mayBeIdentical) return { type: 'digest', bytes: item.size };
    return this.partialBytes > 0 ? { type: 'digest', bytes: this.partialBytes } : this.permit();
  }

  async compare(digests: readonly string[]): Promise<Step> {
    if (this.mayBeIdentical && (await this.acceptIfIdentical(digests))) return this.identical();
    if (this.partialBytes > 0) this.digests = digests;
    return this.permit();
  }

  /** The partial file is looked at only now, because a question can stay open while other runs come and go. */
  confirmed(replace: boolean): Step | Promise<Step> {
    if (!replace) throw new Error('a different file of that name exists; add --overwrite to replace it');
    if (this.options.dryRun) return { ...SKIP, changed: true };
    const send = (): Step => {
      this.partial.removeOthers();
      return { type: 'send', offset: this.partial.length, holes: this.item.sparse };
    };
    return this.partialBytes > 0
      ? this.partial.takeOver(this.partialBytes, this.block, this.digests).then(send)
      : send();
  }

  describeBasis(): Promise<Signature | undefined> | undefined {
    this.basis = Basis.of(this.path, this.existing, this.item.size - this.partial.length);
    return this.basis?.describe();
  }

  open(): Content {
    const { item, partial, block, basis } = this;
    if (item.kind === 'link') return { write: () => {}, commit: () => this.commitLink(), abandon: () => {} };
    partial.open(item.size > block);
    return {
      write: (data) => (item.sparse ? partial.appendSparsely(data) : partial.append(data)),
      skip: item.sparse ? (bytes) => partial.appendHole(bytes) : undefined,
      readBasis: basis && ((at, bytes) => basis.read(at, bytes)),
      commit: () => {
        basis?.close();
        return this.commitFile();
      },
      abandon: (sound) => {
        basis?.close();
        if (sound && item.kind === 'file' && partial.length >= block) partial.keep();
        else partial.remove();
      },
    };
  }

  abandon(): void {
    if (this.partial.length > 0) this.partial.keep();
  }

  private get mode(): number {
    return this.options.keepMode && this.existing?.isFile() ? this.existing.mode & 0o777 : modeOf(this.item);
  }

  private get mayBeIdentical(): boolean {
    return this.item.kind === 'file' && this.existing?.isFile() === true && this.existing.size === this.item.size;
  }

  private isSameLink(): boolean {
    return this.item.kind === 'link' && attempt(() => fs.readlinkSync(this.path, 'latin1')) === this.item.target;
  }

  private identical(): Step {
    if (!this.options.dryRun) this.partial.removeOthers();
    return { type: 'skip', identical: true };
  }

  /** If the file at the path has these digests, and still does, it gets the item's mode and time. */
  private acceptIfIdentical(digests: readonly string[], bytes = this.item.size): Promise<boolean | undefined> {
    return reading(this.path, async (file) => {
      const before = fs.fstatSync(file);
      const matches = before.isFile() && before.size === bytes;
      if (!matches || (await matchingBytes(file, bytes, this.block, digests)) < bytes) return false;
      if (!isUnchanged(before, look(this.path))) return false;
      if (this.options.dryRun) return true;
      const [had, wanted] = [before.mode & 0o777, this.mode];
      const mode = this.options.overwrite === true ? wanted : wanted & had;
      if (mode !== had) fs.fchmodSync(file, mode);
      // Only its owner may set a file's time, and the content is right without that.
      attempt(() => this.setTime(file));
      const problem = notWidened(mode, wanted, 'add --overwrite');
      if (problem) throw problem;
      return true;
    });
  }

  private permit(): Step | Promise<Step> {
    const { overwrite } = this.options;
    if (!this.existing || typeof overwrite === 'boolean') return this.confirmed(!this.existing || overwrite === true);
    return overwrite === 'ask-sender'
      ? { type: 'confirm' }
      : overwrite(displayName(this.item.path)).then((yes) => this.confirmed(yes));
  }

  private setTime(file: number): void {
    fs.futimesSync(file, seconds(Date.now()), seconds(this.item.mtimeMs));
  }

  private setLinkTime(path: Buffer): void {
    attempt(() => fs.lutimesSync(path, seconds(Date.now()), seconds(this.item.mtimeMs)));
  }

  private commitFile(): void | Promise<void> {
    const { partial, existing, options } = this;
    const file = partial.descriptor;
    if (existing?.isFile() && options.keepOwner) giveOwner(file, existing);
    fs.fchmodSync(file, this.mode);
    this.setTime(file);
    // A crash must not leave an empty file where a good one stood.
    if (existing || options.fsync) fs.fsyncSync(file);
    partial.close();
    try {
      if (this.existing ? this.replace() : this.add()) return;
    } catch (error) {
      throw codeOf(error) === 'ENOENT' ? displaced() : error;
    }
    return this.giveWay();
  }

  /** False if something else has come to stand there. */
  private replace(): boolean {
    const [before, found] = [this.existing, look(this.path)];
    const agreed = before && (this.options.overwrite === true ? before.ino === found?.ino : isUnchanged(before, found));
    if (found && !agreed) return false;
    fs.renameSync(this.partial.path, this.path);
    return true;
  }

  /** Unlike a rename, a link never replaces what another transfer has just put there. */
  private add(): boolean {
    try {
      fs.linkSync(this.partial.path, this.path);
    } catch (error) {
      // Some file systems have no links.
      return codeOf(error) !== 'EEXIST' && this.replace();
    }
    this.partial.remove();
    return true;
  }

  /** What came during the transfer stays. That is a success only if it has the same bytes. */
  private async giveWay(): Promise<void> {
    const { path, length } = this.partial;
    if (!look(path)) throw displaced();
    const digests = await reading(path, (file) => allDigests(file, length, this.block));
    this.partial.remove();
    if (!digests || !(await this.acceptIfIdentical(digests, length))) throw this.overtaken();
  }

  private overtaken(): Error {
    return new Error(`a different file of that name ${this.existing ? 'was written' : 'appeared'} during the transfer`);
  }

  private commitLink(): void {
    const path = this.existing ? this.partial.path : this.path;
    try {
      fs.symlinkSync(Buffer.from(this.item.target ?? '', 'latin1'), path);
      this.setLinkTime(path);
      if (!this.existing || this.replace()) return;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    } finally {
      if (this.existing) this.partial.remove();
    }
    if (!this.isSameLink()) throw this.overtaken();
  }
}
