import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { attempt } from '../errors';
import { blockBytes, matchingBytes } from './digests';
import { displayName, type Item } from './messages';
import type { Arrival, Content, Step } from './sink';
import { PARTIAL_SUFFIX } from './walk';

const { O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;

/** Whether a different existing file is replaced: always, never, or as one of the two users answers. */
export type Overwrite = boolean | 'ask-sender' | ((name: string) => Promise<boolean>);

/** Node reads a negative number as "now", but takes any time as text. */
export function seconds(ms: number): string {
  return (ms / 1000 + 5e-7).toFixed(7);
}

function look(path: Buffer): fs.Stats | undefined {
  return fs.lstatSync(path, { throwIfNoEntry: false });
}

/** Where a file waits until it is whole: beside its place, under a hidden name that any later run finds again. */
export function partialPathOf(path: Buffer): Buffer {
  const cut = path.lastIndexOf('/') + 1;
  const name = createHash('sha256').update(path.subarray(cut)).digest('hex').slice(0, 24);
  return Buffer.concat([path.subarray(0, cut), Buffer.from(`.${name}${PARTIAL_SUFFIX}`)]);
}

/** One file, link or pipe on its way to `path`. It appears there by rename, and only when whole. */
export class FileArrival implements Arrival {
  private readonly partialPath: Buffer;
  private existing: fs.Stats | undefined;
  private partialBytes = 0;
  private verifiedBytes = 0;

  constructor(
    private readonly item: Item,
    private readonly path: Buffer,
    private readonly overwrite: Overwrite,
  ) {
    this.partialPath = partialPathOf(path);
  }

  first(): Step | Promise<Step> {
    const { kind, size, target } = this.item;
    this.existing = look(this.path);
    if (this.existing?.isDirectory()) throw new Error('a directory of that name is in the way');
    if (kind === 'link' && this.existing?.isSymbolicLink() && fs.readlinkSync(this.path, 'latin1') === target) {
      return { type: 'skip', identical: true };
    }
    const block = blockBytes(size);
    const partial = kind === 'file' && size > block ? look(this.partialPath) : undefined;
    if (partial?.isFile() && partial.nlink === 1 && partial.uid === process.getuid?.()) {
      this.partialBytes = Math.floor(Math.min(partial.size, size) / block) * block;
    }
    if (this.mayBeIdentical) return { type: 'digest', bytes: size };
    return this.partialBytes > 0 ? { type: 'digest', bytes: this.partialBytes } : this.permit();
  }

  async compare(digests: readonly string[]): Promise<Step> {
    const { size } = this.item;
    if (this.mayBeIdentical && (await this.matching(this.path, size, digests)) === size) {
      if (this.overwrite === true) {
        fs.chmodSync(this.path, this.item.mode & 0o777);
        this.setTimes(this.path);
      }
      if (this.partialBytes > 0) this.removePartial();
      return { type: 'skip', identical: true };
    }
    if (this.partialBytes > 0)
      this.verifiedBytes = (await this.matching(this.partialPath, this.partialBytes, digests)) ?? 0;
    return this.permit();
  }

  confirmed(replace: boolean): Step {
    if (!replace) throw new Error('a different file of that name exists; add --overwrite to replace it');
    return { type: 'send', offset: this.verifiedBytes };
  }

  open(offset: number): Content {
    if (this.item.kind === 'link') return { write: () => {}, commit: () => this.commitLink(), abandon: () => {} };
    let file: number | undefined =
      offset > 0 ? fs.openSync(this.partialPath, O_WRONLY | O_APPEND | O_NOFOLLOW) : this.createPartial();
    let length = offset;
    if (offset > 0) fs.ftruncateSync(file, offset);
    const close = (): void => {
      const open = file;
      file = undefined;
      if (open !== undefined) fs.closeSync(open);
    };
    return {
      write: (data) => {
        if (file !== undefined) fs.writeFileSync(file, data);
        length += data.length;
      },
      commit: () => {
        if (file !== undefined) this.seal(file, length);
        close();
        this.moveIntoPlace();
      },
      abandon: (sound) => {
        attempt(close);
        if (!sound || this.item.kind === 'pipe' || length < blockBytes(this.item.size)) this.removePartial();
      },
    };
  }

  private get mayBeIdentical(): boolean {
    return this.item.kind === 'file' && this.existing?.isFile() === true && this.existing.size === this.item.size;
  }

  private async matching(path: Buffer, bytes: number, digests: readonly string[]): Promise<number | undefined> {
    const file = attempt(() => fs.openSync(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
    if (file === undefined) return undefined;
    return matchingBytes(file, bytes, blockBytes(this.item.size), digests).finally(() => fs.closeSync(file));
  }

  private permit(): Step | Promise<Step> {
    const { overwrite } = this;
    if (!this.existing || typeof overwrite === 'boolean') return this.confirmed(!this.existing || overwrite === true);
    return overwrite === 'ask-sender'
      ? { type: 'confirm' }
      : overwrite(displayName(this.item.path)).then((yes) => this.confirmed(yes));
  }

  private createPartial(): number {
    const create = (): number => fs.openSync(this.partialPath, O_WRONLY | O_APPEND | O_CREAT | O_EXCL, 0o600);
    const fresh = attempt(create);
    if (fresh !== undefined) return fresh;
    this.removePartial();
    return create();
  }

  private removePartial(): void {
    attempt(() => fs.unlinkSync(this.partialPath));
  }

  private seal(file: number, length: number): void {
    // Two transfers of one name would share the partial file. Both append, so its size gives that away.
    const { size, nlink } = fs.fstatSync(file);
    if (size !== length || nlink !== 1) throw new Error('another transfer is writing the same file');
    fs.fchmodSync(file, this.item.mode & 0o777);
    fs.futimesSync(file, seconds(Date.now()), seconds(this.item.mtimeMs));
    // A crash must not leave an empty file where a good one stood.
    if (this.existing) fs.fsyncSync(file);
  }

  private setTimes(path: Buffer): void {
    fs.lutimesSync(path, seconds(Date.now()), seconds(this.item.mtimeMs));
  }

  private commitLink(): void {
    this.removePartial();
    fs.symlinkSync(Buffer.from(this.item.target ?? '', 'latin1'), this.partialPath);
    this.setTimes(this.partialPath);
    this.moveIntoPlace();
  }

  private moveIntoPlace(): void {
    if (!this.existing && this.overwrite !== true && look(this.path))
      throw new Error('a file of that name appeared during the transfer');
    fs.renameSync(this.partialPath, this.path);
  }
}
