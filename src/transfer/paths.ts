import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute } from 'node:path';
import { attempt } from '../errors';

/**
 * An absolute path that means what `path` means in `base`. Nothing is tidied, because `link/`, `link/.` and
 * `link/..` all go through the link.
 */
export function asWritten(path: string, base = homedir()): string {
  if (path === '~' || path.startsWith('~/')) return `${homedir()}/${path.slice(2)}`;
  return isAbsolute(path) ? path : `${base}/${path}`;
}

/** Node replaces bytes of an argument that are not UTF-8. Linux still has the original. */
export function originalBytes(argument: string): Buffer {
  if (!argument.includes('\ufffd') || existsSync(argument)) return Buffer.from(argument);
  const all = attempt(() => readFileSync('/proc/self/cmdline', 'latin1').split('\0')) ?? [];
  return (
    all.map((text) => Buffer.from(text, 'latin1')).find((bytes) => bytes.toString() === argument) ??
    Buffer.from(argument)
  );
}
