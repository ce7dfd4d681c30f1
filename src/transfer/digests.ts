import { createCipheriv, createHash } from 'node:crypto';
import { readSync } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';

export const CHUNK_BYTES = 256 * 1024;
const MAX_BLOCKS = 4096;
const [KEY, NONCE] = [Buffer.alloc(16), Buffer.alloc(12)];

/** Files are compared in blocks, so that the good start of a damaged partial file is still of use. */
export function blockBytes(fileBytes: number): number {
  return Math.max(1, Math.ceil(fileBytes / MAX_BLOCKS / CHUNK_BYTES)) * CHUNK_BYTES;
}

/**
 * The end-to-end checksum of what is sent: GMAC with a fixed key, a 128-bit polynomial hash that is four times as
 * fast as SHA-256. It guards against faults; SSH already guards against attackers on the way.
 */
export class Checksum {
  private readonly gmac = createCipheriv('aes-128-gcm', KEY, NONCE);

  update(data: Buffer): this {
    this.gmac.setAAD(data);
    return this;
  }

  /** A hole counts as one byte for each chunk, because summing its zeros could take minutes. */
  updateWithHole(bytes: number): void {
    this.update(Buffer.alloc(Math.ceil(bytes / CHUNK_BYTES), 'H'));
  }

  digest(): string {
    this.gmac.final();
    return this.gmac.getAuthTag().toString('base64');
  }
}

const scratch = Buffer.allocUnsafeSlow(CHUNK_BYTES);

/** Sees each piece as it is read. False stops the reading. */
type OnPiece = (data: Buffer, at: number) => boolean;

/** The digest of each block in the first `bytes` bytes of an open file. */
export async function* blockDigests(
  file: number,
  bytes: number,
  block: number,
  onPiece?: OnPiece,
): AsyncGenerator<string> {
  for (let start = 0; start < bytes; start += block) {
    const hash = createHash('sha256');
    for (let at = start; at < Math.min(bytes, start + block); at += CHUNK_BYTES) {
      const piece = scratch.subarray(0, readSync(file, scratch, 0, Math.min(CHUNK_BYTES, bytes - at), at));
      if (onPiece?.(piece, at) === false) return;
      hash.update(piece);
      if (bytes > CHUNK_BYTES) await yieldToOthers();
    }
    yield hash.digest('base64');
  }
}

/** How many leading bytes of an open file match the sender's digests. */
export async function matchingBytes(
  file: number,
  bytes: number,
  block: number,
  digests: readonly string[],
  onPiece?: OnPiece,
): Promise<number> {
  let blocks = 0;
  for await (const digest of blockDigests(file, bytes, block, onPiece)) {
    if (digest !== digests[blocks]) break;
    blocks++;
  }
  return Math.min(bytes, blocks * block);
}

export async function allDigests(file: number, bytes: number, block: number): Promise<string[]> {
  const digests: string[] = [];
  for await (const digest of blockDigests(file, bytes, block)) digests.push(digest);
  return digests;
}
