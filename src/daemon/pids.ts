import { sleep } from '../clock';
import { attempt } from '../errors';

export function isRunning(pid: number): boolean {
  return pid > 0 && attempt(() => process.kill(pid, 0)) === true;
}

/** A process's sockets close a moment before its parent reaps it. */
export async function diesSoon(pid: number): Promise<boolean> {
  for (const ms of [20, 200, 2000]) {
    await sleep(ms);
    if (!isRunning(pid)) return true;
  }
  return false;
}
