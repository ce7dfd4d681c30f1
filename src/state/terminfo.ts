import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const SYSTEM_DIRS = [
  '/etc/terminfo',
  '/lib/terminfo',
  '/usr/share/terminfo',
  '/usr/lib/terminfo',
  '/usr/local/share/terminfo',
];
export const MAX_TERMINFO_BYTES = 64 * 1024;

export function isTerminalName(term: string): boolean {
  return /^\w[\w.+-]{0,63}$/.test(term);
}

/** Linux files an entry under its first letter, and macOS under that letter's code. */
export function terminfoPaths(directory: string, term: string): string[] {
  return [term.charAt(0), term.charCodeAt(0).toString(16)].map((bucket) => join(directory, bucket, term));
}

/** The compiled entry that curses would use on this machine. */
export function findTerminfo(term: string, env: NodeJS.ProcessEnv): string | undefined {
  if (!isTerminalName(term)) return undefined;
  const directories = [
    env.TERMINFO,
    join(homedir(), '.terminfo'),
    ...(env.TERMINFO_DIRS?.split(':') ?? []),
    ...SYSTEM_DIRS,
  ];
  return directories
    .flatMap((directory) => (directory ? terminfoPaths(directory, term) : []))
    .find((path) => existsSync(path));
}
