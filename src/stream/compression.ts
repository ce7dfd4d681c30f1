// Frames are deflated one by one, each with those before it on its wire as the dictionary. Offsets count the
// plain bytes, so a stream resumes at any of them, and no state outlives a wire or is shared with another stream.
import { causeOf, HawserError } from '../errors';
import { MAX_DATA_BYTES } from '../wire/streams';

const DICTIONARY_BYTES = 32 * 1024;
/** A frame must shrink to this share of its size to be worth inflating. */
const WORTHWHILE = 0.94;

/** Loaded on first use, because most processes never need it. */
function zlib(): typeof import('node:zlib') {
  return require('node:zlib');
}

/** One direction of one wire. The sender's and the receiver's see the same frames, and so have the same dictionary. */
export class Codec {
  private store: Buffer | undefined;
  private dictionary: Buffer | undefined;

  /** Undefined if the bytes do not shrink. */
  deflate(plain: Buffer, level: number): Buffer | undefined {
    const chunkSize = plain.length + 64;
    const packed = zlib().deflateRawSync(plain, { level, dictionary: this.dictionary, chunkSize });
    if (packed.length > plain.length * WORTHWHILE) return undefined;
    this.remember(plain);
    return packed;
  }

  inflate(packed: Buffer): Buffer {
    try {
      const plain = zlib().inflateRawSync(packed, { dictionary: this.dictionary, maxOutputLength: MAX_DATA_BYTES });
      this.remember(plain);
      return plain;
    } catch (error) {
      const cause = `a compressed frame is damaged or holds over ${MAX_DATA_BYTES} bytes (${causeOf(error)})`;
      throw new HawserError(cause, 'protocol');
    }
  }

  reset(): void {
    this.dictionary = undefined;
  }

  /** Makes a copy, because the bytes' owner may use their buffer again. */
  private remember(plain: Buffer): void {
    this.store ??= Buffer.allocUnsafeSlow(DICTIONARY_BYTES);
    const newer = plain.subarray(-DICTIONARY_BYTES);
    const held = this.dictionary?.length ?? 0;
    const older = Math.min(held, DICTIONARY_BYTES - newer.length);
    this.store.copyWithin(0, held - older, held).set(newer, older);
    this.dictionary = this.store.subarray(0, older + newer.length);
  }
}
