import { closeSync, openSync, readSync } from 'node:fs';

/** Random bytes in hex. Reading the device spares every command the start-up cost of node:crypto. */
export function randomId(bytes: number): string {
  const id = Buffer.alloc(bytes);
  const device = openSync('/dev/urandom', 'r');
  try {
    readSync(device, id);
  } finally {
    closeSync(device);
  }
  return id.toString('hex');
}

/** A short file name for a text of any length (64-bit FNV-1a). It is no defence against chosen input. */
export function shortName(text: string | Buffer): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(text)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return hash.toString(16).padStart(16, '0');
}
