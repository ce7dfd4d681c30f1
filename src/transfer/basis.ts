import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { MIN_BASIS_BYTES, type Signature, signatureOf } from './delta';
import { CHUNK_BYTES } from './digests';

/** Reading all of the old file is not worth it for a new one that is this many times smaller. */
const MAX_SHRINKAGE = 100;
const scratch = Buffer.allocUnsafeSlow(CHUNK_BYTES);

/** The file that a transfer will replace, as a source of the bytes that stay the same. It is only read. */
export class Basis {
  private file: number | undefined;

  private constructor(
    private readonly path: Buffer,
    private readonly stats: Stats,
  ) {}

  static of(path: Buffer, stats: Stats | undefined, wantedBytes: number): Basis | undefined {
    if (!stats?.isFile() || Math.min(stats.size, wantedBytes) < MIN_BASIS_BYTES) return undefined;
    return stats.size > MAX_SHRINKAGE * wantedBytes ? undefined : new Basis(path, stats);
  }

  /** Undefined if it cannot be read. */
  async describe(): Promise<Signature | undefined> {
    try {
      return await signatureOf(this.open(), this.stats.size);
    } catch {
      return undefined;
    } finally {
      this.close();
    }
  }

  /** Up to a chunk, good until the next call. */
  read(at: number, bytes: number): Buffer {
    if (readSync(this.file ?? this.open(), scratch, 0, bytes, at) < bytes) throw changed();
    return scratch.subarray(0, bytes);
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }

  private open(): number {
    this.file = openSync(this.path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    if (fstatSync(this.file).ino !== this.stats.ino) throw changed();
    return this.file;
  }
}

function changed(): Error {
  return new Error('the file that it replaces changed during the transfer; try again');
}
