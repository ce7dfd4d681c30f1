import { spawnSync } from 'node:child_process';
import { attempt, HawserError, ignore } from '../../src/errors';
import { readDirectly, writeNow } from '../../src/stream/shortcuts';
import { type Size, usableSize, withoutLastRow, withPixels } from '../../src/wire/terminal';

export function requireTerminal(remedy: string): void {
  if (!process.stdin.isTTY || !process.stdout.isTTY)
    throw new HawserError(`stdin and stdout must be a terminal; ${remedy}`);
}

/** Node cannot make the call that gives a terminal's pixels. One of these is on nearly every machine. */
const TIOCGWINSZ = process.platform === 'darwin' ? 0x40087468 : 0x5413;
const SIZE_READERS = [
  ['perl', '-e', `$s = "\\0" x 8; ioctl STDIN, ${TIOCGWINSZ}, $s and print join " ", unpack "S4", $s`],
  ['python3', '-ISc', `import fcntl, struct; print(*struct.unpack("4H", fcntl.ioctl(0, ${TIOCGWINSZ}, bytes(8))))`],
];
const READER_MS = 1000;
let measured: Size | undefined;

export function terminalSize(): Size {
  return usableSize(process.stdout.columns, process.stdout.rows);
}

/** The size with its pixels. Finding them takes a process, so that is done only `again` or when the cells change. */
function windowSize(again: boolean): Size {
  const size = terminalSize();
  if (!again && measured?.cols === size.cols && measured.rows === size.rows) return measured;
  measured = size;
  for (const [program = '', ...args] of SIZE_READERS) {
    const { status, stdout } = spawnSync(program, args, { stdio: [1, 'pipe', 'ignore'], timeout: READER_MS });
    if (status !== 0) continue;
    const [, , width, height] = stdout.toString().split(' ').map(Number);
    measured = withPixels(size, width, height);
    break;
  }
  return measured;
}

/** What a session gets of the window. */
export function sessionSize(statusBar: boolean, again = false): Size {
  return statusBar ? withoutLastRow(windowSize(again)) : windowSize(again);
}

/**
 * `data` must never change afterwards, since a write that a signal interrupts makes later ones wait in a queue.
 * A terminal that has been hung up fails every call, and by then nothing is left to restore.
 */
export function put(data: Buffer | string): void {
  attempt(() => (typeof data === 'string' ? process.stdout.write(data) : writeNow(process.stdout, data)));
}

export function enterRawMode(): void {
  process.stdin.on('error', ignore).setRawMode(true);
  readDirectly(process.stdin);
  // Node's raw mode still turns LF into CR LF on the way out, which would change the session's bytes.
  spawnSync('/bin/stty', ['-opost'], { stdio: ['inherit', 'ignore', 'ignore'] });
}

export function leaveRawMode(): void {
  attempt(() => process.stdin.setRawMode(false));
}
