// What ssh2's packet ciphers get in place of node:crypto; the build makes the swap. For each packet they set up a
// cipher and draw random padding, which is much of a key's time in the tunnel. Made many at once, both cost a fraction.
import * as crypto from 'node:crypto';

export { createHmac, timingSafeEqual } from 'node:crypto';

const CIPHERS_AT_ONCE = 16;
const RANDOM_BYTES = 4096;
/** In SSH's AES-GCM the last eight bytes of the nonce count the packets (RFC 5647, 7.1). */
const COUNTER_AT = 4;

type Create<Cipher> = (name: string, key: Buffer, nonce: Buffer) => Cipher;

function following(nonce: Buffer): Buffer {
  const next = Buffer.from(nonce);
  for (let at = next.length - 1; at >= COUNTER_AT; at--) {
    next[at] = (next[at] ?? 0) + 1;
    if (next[at] !== 0) break;
  }
  return next;
}

/** Each cipher is given out once, and only for the very key and nonce that it was made with. */
function madeAhead<Cipher>(create: Create<Cipher>): Create<Cipher> {
  const ahead = new WeakMap<Buffer, { nonce: Buffer; cipher: Cipher }[]>();
  return (name, key, nonce) => {
    const next = ahead.get(key)?.pop();
    if (next?.nonce.equals(nonce)) return next.cipher;
    if (name.endsWith('-gcm')) {
      const made = [];
      for (let later = following(nonce); made.length < CIPHERS_AT_ONCE; later = following(later))
        made.push({ nonce: later, cipher: create(name, key, later) });
      ahead.set(key, made.reverse());
    }
    return create(name, key, nonce);
  };
}

export const createCipheriv = madeAhead(crypto.createCipheriv);
export const createDecipheriv = madeAhead(crypto.createDecipheriv);

const random = Buffer.alloc(RANDOM_BYTES);
let unused = 0;

export function randomFillSync(target: Buffer, offset: number, bytes: number): Buffer {
  for (let at = offset; at < offset + bytes; at++) {
    unused ||= crypto.randomFillSync(random).length;
    target[at] = random[--unused] ?? 0;
  }
  return target;
}
