import { isFinished } from '../../src/wire/report';
import { type SessionStatus, wantsAttention } from '../../src/wire/session';

/** A session that was busy has gone idle or called for the user, or one that was running has ended. */
export function needsAttention(before: SessionStatus | undefined, after: SessionStatus | undefined): boolean {
  if (!before?.alive) return false;
  if (after?.attention && !before.attention) return true;
  // A program that reports needs no guessing.
  if (after?.alive && after.report)
    return (
      after.report.state !== before.report?.state && (after.report.state === 'blocked' || isFinished(after.report))
    );
  return !after?.alive || (after.state === 'idle' && before.state !== 'idle');
}

/** Counts the sessions that ask for the user, or that have gone idle or ended since anyone looked at them. */
export class Attention {
  private readonly hosts = new Map<string, { status: SessionStatus; changed: boolean }[]>();

  update(host: string, sessions: readonly SessionStatus[]): void {
    const known = new Map(this.hosts.get(host)?.map((one) => [one.status.id, one]));
    const judge = (status: SessionStatus): boolean => {
      const before = known.get(status.id);
      if (status.clients > 0) return false;
      const resting = !status.alive || status.state === 'idle' || Boolean(status.report && isFinished(status.report));
      return needsAttention(before?.status, status) || (resting && before?.changed === true);
    };
    this.hosts.set(
      host,
      sessions.map((status) => ({ status, changed: judge(status) })),
    );
  }

  keepHosts(names: readonly string[]): void {
    for (const name of this.hosts.keys()) if (!names.includes(name)) this.hosts.delete(name);
  }

  countBesides(id: string): number {
    return [...this.hosts.values()]
      .flat()
      .filter(({ status, changed }) => status.id !== id && (changed || wantsAttention(status))).length;
  }
}
