// Real pipes for a command. Node gives a child sockets, and on Linux /dev/stdin and /dev/stderr cannot open those.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, openSync } from 'node:fs';
import { ignore } from '../../src/errors';
import { SYSTEM } from '../../src/platform';

export interface Pipe {
  read: number;
  write: number;
}

/** Holds three pipes as descriptors 4, 5 and 6, and prints its pid. Through /proc, either end of each can be opened. */
const HOLDER = `exec 3<&0
: | { exec 4<&0; : | { exec 5<&0; : | { exec 6<&0; read -r pid rest </proc/self/stat; echo "$pid"; read -r rest <&3; }; }; }`;

let prepared: [Pipe, Pipe, Pipe] | undefined;

/** Makes the next command's pipes ahead of time. */
export async function preparePipes(): Promise<void> {
  prepared ??= await makePipes();
}

/** For stdin, stdout and stderr. Undefined where sockets have to do. */
export async function threePipes(): Promise<[Pipe, Pipe, Pipe] | undefined> {
  await preparePipes();
  const pipes = prepared;
  prepared = undefined;
  return pipes;
}

async function makePipes(): Promise<[Pipe, Pipe, Pipe] | undefined> {
  if (SYSTEM === 'macos') return undefined;
  const holder = spawn('/bin/sh', ['-c', HOLDER], { stdio: ['pipe', 'pipe', 'ignore'], env: {} }).on('error', ignore);
  try {
    await once(holder.stdout, 'readable');
    const pid = Number.parseInt(String(holder.stdout.read()), 10);
    const pipe = (descriptor: number): Pipe => ({
      read: openSync(`/proc/${pid}/fd/${descriptor}`, constants.O_RDONLY),
      write: openSync(`/proc/${pid}/fd/${descriptor}`, constants.O_WRONLY),
    });
    return [pipe(4), pipe(5), pipe(6)];
  } catch {
    return undefined;
  } finally {
    holder.stdin.destroy();
    holder.stdout.destroy();
  }
}
