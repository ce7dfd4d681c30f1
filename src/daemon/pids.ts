import { readlinkSync } from 'node:fs';
import { sleep } from '../clock';
import { attempt } from '../errors';

/** A pid means something only in its own namespace, and a sandbox that shares the home has another. */
export function ownPidNamespace(): string | undefined {
  return attempt(() => readlinkSync('/proc/self/ns/pid'));
}

/** False also if it cannot be told, because the pid is of another `namespace`. */
export function isDead(pid: number, namespace?: string): boolean {
  if (namespace !== undefined && namespace !== ownPidNamespace()) return false;
  return !(pid > 0 && attempt(() => process.kill(pid, 0)));
}

/** A process's sockets close a moment before its parent reaps it. */
export async function diesSoon(pid: number, namespace?: string): Promise<boolean> {
  for (const ms of [20, 200, 2000]) {
    await sleep(ms);
    if (isDead(pid, namespace)) return true;
  }
  return false;
}
