// Node cannot ask where a file's holes are, so in a file that is known to have some, zeros are taken for them.
import type { Stats } from 'node:fs';
import { CHUNK_BYTES } from './digests';

const PAGE_BYTES = 4096;
const ZEROS = Buffer.alloc(CHUNK_BYTES);
/** The most that one `hole` message stands for. */
export const MAX_HOLE_BYTES = 64 * 1024 * 1024;

export function isSparse({ size, blocks }: Stats): boolean {
  return size - blocks * 512 >= PAGE_BYTES;
}

/** For up to a chunk. */
export function isZeros(data: Buffer): boolean {
  return data.equals(ZEROS.subarray(0, data.length));
}

/** What remains to be written of `data`, which belongs at `offset`, if pages of zeros are left out. */
export function* withoutHoles(data: Buffer, offset: number): Generator<[data: Buffer, offset: number]> {
  let start = 0;
  for (let at = 0; at < data.length; ) {
    const end = Math.min(data.length, at + PAGE_BYTES - ((offset + at) % PAGE_BYTES));
    if (data[at] === 0 && isZeros(data.subarray(at, end))) {
      if (at > start) yield [data.subarray(start, at), offset + start];
      start = end;
    }
    at = end;
  }
  if (start < data.length) yield [data.subarray(start), offset + start];
}
