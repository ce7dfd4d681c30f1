// Reading a file that others may be writing. One that only grows is sent as it was when it was listed.
import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { sleep } from '../clock';
import { attempt } from '../errors';
import { allDigests, blockBytes, CHUNK_BYTES, Checksum } from './digests';
import { isZeros } from './holes';

const SAMPLE_BYTES = 4096;
/** A write changes a file's time a moment before its size. */
const WRITE_MS = 50;

function open(path: Buffer): number {
  return openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
}

function changed(): Error {
  return new Error('it changed while it was being read');
}

function readExactly(file: number, data: Buffer, at: number): Buffer {
  if (readSync(file, data, 0, data.length, at) < data.length) throw changed();
  return data;
}

export interface ContentTaker {
  allocate(bytes: number): Buffer;
  data(chunk: Buffer): Promise<void>;
  /** If given, it gets the chunks that hold only zeros. */
  hole?(bytes: number): Promise<void>;
}

export class SourceFile {
  /** A checksum of its first and last bytes, which tells a file that has grown from a longer one in its place. */
  private sample: string | undefined;
  /** What the receiver was told, and relies on for the part that it has. */
  private told: { bytes: number; digests: string[] } = { bytes: 0, digests: [] };
  grew = false;

  constructor(
    private readonly path: Buffer,
    private readonly stats: Stats,
  ) {}

  /** Call this when listing a file that is likely to grow before its turn. */
  takeSample(): void {
    attempt(() => {
      const file = open(this.path);
      try {
        this.sample = this.sampleOf(file);
      } finally {
        closeSync(file);
      }
    });
  }

  async digests(wanted: number): Promise<string[]> {
    const bytes = Math.min(wanted, this.stats.size);
    await this.reading(async (file) => {
      this.told = { bytes, digests: await allDigests(file, bytes, blockBytes(this.stats.size)) };
      if (await this.hasGrown(file)) await this.requireAsTold(file);
    });
    return this.told.digests;
  }

  /** Passes on the bytes from `offset` on. Returns their checksum. */
  async read(offset: number, taker: ContentTaker): Promise<string> {
    const sum = async (file: number, { allocate, data, hole }: ContentTaker): Promise<string> => {
      const checksum = new Checksum();
      let unused: Buffer | undefined;
      for (let at = offset; at < this.stats.size; at += CHUNK_BYTES) {
        const bytes = Math.min(CHUNK_BYTES, this.stats.size - at);
        const chunk = readExactly(file, unused?.subarray(0, bytes) ?? allocate(bytes), at);
        unused = hole && isZeros(chunk) ? chunk : undefined;
        if (unused) checksum.updateWithHole(bytes);
        else checksum.update(chunk);
        await (unused ? hole?.(bytes) : data(chunk));
      }
      return checksum.digest();
    };
    return this.reading(async (file) => {
      const sent = await sum(file, taker);
      if (!(await this.hasGrown(file))) return sent;
      if (offset > 0) await this.requireAsTold(file);
      const pause = (): Promise<void> => yieldToOthers();
      if ((await sum(file, { ...taker, data: pause, hole: taker.hole && pause })) !== sent) throw changed();
      return sent;
    });
  }

  private async reading<T>(work: (file: number) => Promise<T>): Promise<T> {
    const file = open(this.path);
    try {
      const { size } = this.stats;
      if ((await this.hasGrown(file)) && size > 0 && this.sampleOf(file) !== this.sample) throw changed();
      if (size === 0 && readSync(file, Buffer.alloc(1), 0, 1, 0) > 0 && fstatSync(file).size === 0)
        throw new Error('it has content but tells no size; pipe it into hawser send -');
      return await work(file);
    } finally {
      closeSync(file);
    }
  }

  /** Throws if it has changed in any other way. */
  private hasGrown(file: number, patient = true): boolean | Promise<boolean> {
    const [before, now] = [this.stats, fstatSync(file)];
    if (now.ino !== before.ino || now.size < before.size) throw changed();
    this.grew = now.size > before.size;
    if (this.grew || (now.mtimeMs === before.mtimeMs && now.ctimeMs === before.ctimeMs)) return this.grew;
    if (!patient) throw changed();
    return sleep(WRITE_MS).then(() => this.hasGrown(file, false));
  }

  private async requireAsTold(file: number): Promise<void> {
    const { bytes, digests } = this.told;
    if (String(await allDigests(file, bytes, blockBytes(this.stats.size))) !== String(digests)) throw changed();
  }

  private sampleOf(file: number): string {
    const bytes = Math.min(SAMPLE_BYTES, this.stats.size);
    const checksum = new Checksum();
    for (const at of [0, this.stats.size - bytes]) checksum.update(readExactly(file, Buffer.allocUnsafe(bytes), at));
    return checksum.digest();
  }
}
