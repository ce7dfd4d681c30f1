import { within } from '../../src/clock';
import { causeOf, codeOf } from '../../src/errors';
import type { Host } from '../../src/host/host';
import { table } from '../../src/text/table';
import { formatDuration } from '../../src/text/units';
import type { SessionStatus } from '../../src/wire/session';
import { listSessions } from '../core/sessions';

/** With several hosts, none is waited for longer than this. */
const HOST_MS = 2500;

export interface Entry {
  host: Host;
  session: SessionStatus;
}

export interface Survey {
  entries: Entry[];
  problem?: string;
}

/** A host's sessions, or why they cannot be had right now. It never logs in. */
export async function survey(host: Host): Promise<Survey> {
  const giveUp = new AbortController();
  try {
    const sessions = await within(HOST_MS, listSessions(host, { mode: 'passive', signal: giveUp.signal }));
    return sessions
      ? { entries: sessions.map((session) => ({ host, session })) }
      : { entries: [], problem: `${host.name} is unreachable: it does not answer` };
  } catch (error) {
    return codeOf(error) === 'idle'
      ? { entries: [] }
      : { entries: [], problem: `${host.name} is unreachable: ${causeOf(error)}` };
  } finally {
    giveUp.abort();
  }
}

export function describeState({ state, exitCode, node }: SessionStatus): string {
  const own = state === 'dead' ? `exited ${exitCode}` : state;
  if (node === undefined) return own;
  return state === 'elsewhere' ? `on ${node}` : `${own} on ${node}`;
}

/** A header and a line for each session. */
export function sessionTable(entries: readonly Entry[], width?: number): string[] {
  const rows = entries.map(({ host, session }) => [
    `${host.name}:${session.name}`,
    describeState(session),
    session.foreground || session.command,
    session.cwd,
    String(session.clients),
    formatDuration(session.idleMs),
    formatDuration(session.ageMs),
  ]);
  return table([['NAME', 'STATE', 'COMMAND', 'DIRECTORY', 'CLIENTS', 'IDLE', 'AGE'], ...rows], width, [2, 3]);
}

export function asJson({ host, session }: Entry): object {
  return { host: host.name, ...session };
}
