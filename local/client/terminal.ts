import { spawnSync } from 'node:child_process';
import { attempt, HawserError, ignore } from '../../src/errors';
import { type Size, usableSize } from '../../src/wire/terminal';

export function requireTerminal(remedy: string): void {
  if (!process.stdin.isTTY || !process.stdout.isTTY)
    throw new HawserError(`stdin and stdout must be a terminal; ${remedy}`);
}

export function terminalSize(): Size {
  return usableSize(process.stdout.columns, process.stdout.rows);
}

/** A terminal that has been hung up fails every call, and by then nothing is left to restore. */
export function put(data: Buffer | string): void {
  attempt(() => process.stdout.write(data));
}

export function enterRawMode(): void {
  process.stdin.on('error', ignore).setRawMode(true);
  // Node's raw mode still turns LF into CR LF on the way out, which would change the session's bytes.
  spawnSync('/bin/stty', ['-opost'], { stdio: ['inherit', 'ignore', 'ignore'] });
}

export function leaveRawMode(): void {
  attempt(() => process.stdin.setRawMode(false));
}
