import { now, sleep } from '../../src/clock';
import { attempt } from '../../src/errors';
import { allProcesses, commandLineOf, ignoresTermination, type Process } from '../state/processes';

export const KILL_GRACE_MS = 5000;

export interface Leader {
  pid: number;
  started: string | undefined;
}

function same(a: Pick<Process, 'pid'> & { started: string | undefined }, b: Process): boolean {
  return a.pid === b.pid && a.started === b.started;
}

/** The processes of a session: members of its Unix session, those already `known`, and all their descendants. */
export function membersOf(
  table: readonly Process[],
  leader: Leader,
  known: readonly Process[],
  spared: (pid: number) => boolean,
): Process[] {
  // A session's id is its leader's pid, and is given out again only when the whole session is gone.
  const reused = table.some((entry) => entry.pid === leader.pid && !same(leader, entry));
  // A terminal's name goes to the next session at once, so it counts only while the leader is seen to have it.
  const terminal = table.find((entry) => same(leader, entry))?.terminal;
  const members = table.filter(
    (entry) =>
      (!reused && [entry.pid, entry.group, entry.session].includes(leader.pid)) ||
      (terminal !== undefined && entry.terminal === terminal) ||
      known.some((one) => same(one, entry)),
  );
  for (const member of members) {
    members.push(
      ...table.filter((entry) => entry.parent === member.pid && !members.includes(entry) && !spared(entry.pid)),
    );
  }
  return members;
}

/** A tunnel or supervisor that was started from this session serves other sessions too. */
export function isDaemon(pid: number): boolean {
  return /\/(supervisor|tunnel)\.cjs$/.test(commandLineOf(pid));
}

/** Ends the leader or the whole session: politely, and with SIGKILL after the grace time. */
export async function terminate(leader: Leader, everything: boolean): Promise<void> {
  const since = now();
  let members: Process[] = [];
  for (let round = 0; now() - since < 2 * KILL_GRACE_MS; round++) {
    const table = allProcesses();
    members = everything ? membersOf(table, leader, members, isDaemon) : table.filter((entry) => same(leader, entry));
    if (members.length === 0) return;
    for (const { pid } of members) {
      const signals = now() - since >= KILL_GRACE_MS ? ['SIGKILL'] : round === 0 ? politeSignals(pid) : [];
      for (const signal of signals) attempt(() => process.kill(pid, signal));
    }
    await sleep(Math.min(200, 5 * 2 ** round));
  }
}

/**
 * An interactive shell ignores SIGTERM and leaves on SIGHUP. Everything else gets SIGTERM alone, so that its
 * clean-up is not cut short. A stopped job must run to see either.
 */
function politeSignals(pid: number): string[] {
  return [ignoresTermination(pid) ? 'SIGHUP' : 'SIGTERM', 'SIGCONT'];
}
