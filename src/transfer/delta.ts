// rsync's way to send only what differs. The receiver describes the file that it has, the basis, block by block.
// The sender finds those blocks in its own file at any offset, by a hash that can be rolled along byte by byte.
import { createHash, randomBytes } from 'node:crypto';
import { readSync } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import * as v from 'valibot';
import { Count } from '../wire/json';
import { CHUNK_BYTES } from './digests';

/** A smaller file is sent whole, and so the blocks of a key or a token are never described to a sender. */
export const MIN_BASIS_BYTES = 16 * 1024;
const MIN_BLOCK_BYTES = 1024;
const MAX_BLOCK_BYTES = 16 * 1024 * 1024;
const MAX_BLOCKS = 32_768;
const WEAK_BYTES = 4;
const STRONG_BYTES = 8;
const SUM_BYTES = WEAK_BYTES + STRONG_BYTES;
const MULTIPLIER = 0x9e3779b1 | 0;
const FILTER_BITS = 20;
/** After so many blocks without a match, only every eighth is searched. That still finds any long run. */
const THOROUGH_BLOCKS = 64;
const SKIPPED_BLOCKS = 7;

export const Signature = v.object({
  block: v.pipe(Count, v.minValue(MIN_BLOCK_BYTES), v.maxValue(MAX_BLOCK_BYTES)),
  /** Makes it impossible to prepare two blocks with the same sums. */
  salt: v.pipe(v.string(), v.maxLength(64)),
  /** The weak and the strong hash of each whole block, in base64. */
  sums: v.pipe(v.string(), v.maxLength((MAX_BLOCKS * SUM_BYTES * 4) / 3)),
});
export type Signature = v.InferOutput<typeof Signature>;

/** New bytes, or a stretch of the basis. */
export type Piece = Buffer | { at: number; bytes: number };

function weakHash(data: Buffer, from: number, to: number): number {
  let hash = 0;
  for (let at = from; at < to; at++) hash = (Math.imul(hash, MULTIPLIER) + (data[at] ?? 0)) | 0;
  return hash;
}

function strongHash(salt: string, block: Buffer): string {
  return createHash('sha256').update(salt).update(block).digest().toString('latin1', 0, STRONG_BYTES);
}

function filterSlot(weak: number): number {
  return Math.imul(weak, MULTIPLIER) >>> (32 - FILTER_BITS);
}

/** Describes an open file of that size. */
export async function signatureOf(file: number, size: number): Promise<Signature> {
  const block = Math.ceil(Math.min(MAX_BLOCK_BYTES, Math.max(MIN_BLOCK_BYTES, 2 * Math.sqrt(size), size / MAX_BLOCKS)));
  const salt = randomBytes(9).toString('base64');
  const sums = Buffer.alloc(Math.min(MAX_BLOCKS, Math.floor(size / block)) * SUM_BYTES);
  const data = Buffer.allocUnsafe(block * Math.ceil(Math.min(size, CHUNK_BYTES) / block));
  let filled = 0;
  for (let read = data.length; filled < sums.length && read === data.length; await yieldToOthers()) {
    read = readSync(file, data, 0, data.length, (filled / SUM_BYTES) * block);
    for (let at = 0; at + block <= read && filled < sums.length; at += block, filled += SUM_BYTES) {
      sums.writeInt32BE(weakHash(data, at, at + block), filled);
      sums.write(strongHash(salt, data.subarray(at, at + block)), filled + WEAK_BYTES, 'latin1');
    }
  }
  return { block, salt, sums: sums.toString('base64', 0, filled) };
}

/** Turns a file's bytes, given in order, into pieces. It holds back less than a few blocks. */
export class DeltaEncoder {
  private readonly block: number;
  private readonly salt: string;
  private readonly filter = new Uint8Array(2 ** (FILTER_BITS - 3));
  private readonly weakHashes = new Set<number>();
  private readonly strongHashes: string[] = [];
  private readonly blockWith = new Map<string, number>();
  /** What the byte that leaves the window has been multiplied by. */
  private readonly outFactor: number;
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** The block after the last match. */
  private expected = 0;
  private misses = 0;

  constructor({ block, salt, sums }: Signature) {
    this.block = block;
    this.salt = salt;
    const table = Buffer.from(sums, 'base64');
    for (let at = 0; at + SUM_BYTES <= table.length; at += SUM_BYTES) {
      const [weak, strong] = [table.readInt32BE(at), table.toString('latin1', at + WEAK_BYTES, at + SUM_BYTES)];
      const slot = filterSlot(weak);
      this.filter[slot >> 3] = (this.filter[slot >> 3] ?? 0) | (1 << (slot & 7));
      this.weakHashes.add(weak);
      if (!this.blockWith.has(strong)) this.blockWith.set(strong, this.strongHashes.length);
      this.strongHashes.push(strong);
    }
    let factor = 1;
    for (let count = 0; count < block; count++) factor = Math.imul(factor, MULTIPLIER);
    this.outFactor = factor;
  }

  /** `data` must not change afterwards. */
  push(data: Buffer): Piece[] {
    this.held.push(data);
    this.heldBytes += data.length;
    return this.heldBytes < 3 * this.block ? [] : this.encode(this.block - 1);
  }

  /** Gives up all that was held back. */
  flush(): Piece[] {
    return this.encode(0);
  }

  private encode(mayHold: number): Piece[] {
    const { block } = this;
    const data = Buffer.concat(this.held);
    const pieces: Piece[] = [];
    let [given, at] = [0, 0];
    while (at + block <= data.length) {
      const next = this.misses === 0 ? at : this.search(data, at);
      const index = next < 0 ? undefined : this.indexOf(data.subarray(next, next + block));
      if (index === undefined) {
        // Going on byte by byte after a false alarm would let a receiver make each cost a whole block's hashing.
        at = next < 0 ? Math.min(at + block, data.length - block + 1) : this.misses === 0 ? at : next + (block >> 4);
        this.misses++;
        continue;
      }
      if (next > given) pieces.push(data.subarray(given, next));
      const last = pieces.at(-1);
      if (last && !Buffer.isBuffer(last) && last.at + last.bytes === index * block) last.bytes += block;
      else pieces.push({ at: index * block, bytes: block });
      given = at = next + block;
      this.expected = index + 1;
      this.misses = 0;
    }
    const end = Math.max(given, data.length - mayHold);
    if (end > given) pieces.push(data.subarray(given, end));
    this.held = [data.subarray(end)];
    this.heldBytes = data.length - end;
    return pieces;
  }

  private indexOf(bytes: Buffer): number | undefined {
    const strong = strongHash(this.salt, bytes);
    return this.strongHashes[this.expected] === strong ? this.expected : this.blockWith.get(strong);
  }

  /** The first of a block's length of places at which the weak hash is known, or -1. */
  private search(data: Buffer, from: number): number {
    if (this.misses > THOROUGH_BLOCKS && this.misses % (SKIPPED_BLOCKS + 1) > 0) return -1;
    const { block, filter, outFactor } = this;
    const last = Math.min(from + block - 1, data.length - block);
    for (let at = from, hash = weakHash(data, from, from + block); ; at++) {
      const slot = filterSlot(hash);
      if ((filter[slot >> 3] ?? 0) & (1 << (slot & 7)) && this.weakHashes.has(hash)) return at;
      if (at === last) return -1;
      hash = (Math.imul(hash, MULTIPLIER) + (data[at + block] ?? 0) - Math.imul(data[at] ?? 0, outFactor)) | 0;
    }
  }
}
