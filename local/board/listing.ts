import { table } from '../../src/text/table';
import { formatDuration } from '../../src/text/units';
import type { SessionStatus } from '../../src/wire/session';
import type { Entry } from '../core/listing';

export function describeState({ state, exitCode, node }: SessionStatus): string {
  const own = state === 'dead' ? `exited ${exitCode}` : state;
  if (node === undefined) return own;
  return state === 'elsewhere' ? `on ${node}` : `${own} on ${node}`;
}

/** What the program says of itself, or else what hawser has seen of it. */
export function describeActivity(session: SessionStatus): string {
  const { alive, report, attention } = session;
  const detail = report?.kind
    ? ` (${report.kind})`
    : report?.state === 'working' && report.progress !== null
      ? ` ${report.progress}%`
      : '';
  const state = alive && report ? report.state + detail : describeState(session);
  return attention && report?.state !== 'blocked' ? `${state}, attention` : state;
}

/** Blocked sessions, then others that want attention, and otherwise as they were. */
export function byUrgency(entries: readonly Entry[]): Entry[] {
  const rank = ({ session }: Entry): number => (session.report?.state === 'blocked' ? 0 : session.attention ? 1 : 2);
  return entries.toSorted((a, b) => rank(a) - rank(b));
}

/** A header and a line for each session. */
export function sessionTable(entries: readonly Entry[], width?: number): string[] {
  const withMessages = entries.some(({ session }) => session.report?.message);
  const rows = entries.map(({ host, session }) => [
    `${host.name}:${session.name}`,
    describeActivity(session),
    session.foreground || session.command,
    session.cwd,
    String(session.clients),
    formatDuration(session.idleMs),
    formatDuration(session.ageMs),
    ...(withMessages ? [session.report?.message ?? ''] : []),
  ]);
  return table(
    [
      ['NAME', 'STATE', 'COMMAND', 'DIRECTORY', 'CLIENTS', 'IDLE', 'AGE', ...(withMessages ? ['MESSAGE'] : [])],
      ...rows,
    ],
    width,
    withMessages ? [2, 3, 7] : [2, 3],
  );
}
