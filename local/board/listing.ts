import { table } from '../../src/text/table';
import { formatDuration } from '../../src/text/units';
import type { SessionStatus } from '../../src/wire/session';
import type { Entry } from '../core/listing';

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
