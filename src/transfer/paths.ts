import { homedir } from 'node:os';
import { isAbsolute } from 'node:path';

/**
 * An absolute path that means what `path` means in `base`. Nothing is tidied, because `link/`, `link/.` and
 * `link/..` all go through the link.
 */
export function asWritten(path: string, base = homedir()): string {
  if (path === '~' || path.startsWith('~/')) return `${homedir()}/${path.slice(2)}`;
  return isAbsolute(path) ? path : `${base}/${path}`;
}
