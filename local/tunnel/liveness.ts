import type { Heartbeat } from '../../src/stream/dialer';

/** A tick this late, by either clock, means that the laptop slept. */
const JUMP_MS = 1500;

/** After a sleep or on a new network, a connection that has been silent this long is not worth keeping a person waiting. */
export const PERSON_GRACE_MS = 4000;

/** Notices the events after which a connection is probably dead: a sleep, a set clock, a new address. */
export class Surroundings {
  private last: { at: number; wall: number; addresses: string } | undefined;

  constructor(private readonly tickMs: number) {}

  changed(at: number, wall: number, addresses: string): boolean {
    const { last } = this;
    this.last = { at, wall, addresses };
    if (!last) return false;
    const elapsedMs = at - last.at;
    // In a sleep the steady clock stands still on Linux and runs on under SIGSTOP, so both are compared.
    return (
      elapsedMs > this.tickMs + JUMP_MS ||
      Math.abs(wall - last.wall - elapsedMs) > JUMP_MS ||
      addresses !== last.addresses
    );
  }
}

export type Health = 'fine' | 'quiet' | 'suspect' | 'dead';

/** So many false alarms in this time mean that the link loses packets, and that answers need longer. */
const FALSE_ALARMS = 2;
const FALSE_ALARM_MS = 300_000;

/** Remembers how long connections that were suspected took to answer after all. It outlives any one of them. */
export class Stalls {
  private stalls: { at: number; ms: number }[] = [];

  add(at: number, ms: number): void {
    this.stalls = [...this.stalls.slice(-7), { at, ms }];
  }

  /** How long to wait before dialling beside a silent connection, if that is to be no needless login. */
  graceMs(now: number): number {
    const recent = this.stalls.filter(({ at }) => now - at < FALSE_ALARM_MS);
    return recent.length < FALSE_ALARMS ? 0 : 3 * Math.max(...recent.map(({ ms }) => ms));
  }
}

/** Judges one connection by when it was last heard. The caller supplies the clock. */
export class Liveness {
  private heardAt: number;
  private suspectAt: number | undefined;
  private probedAt = 0;
  private woken = false;

  constructor(
    private readonly heartbeat: Heartbeat,
    now: number,
    private readonly stalls = new Stalls(),
  ) {
    this.heardAt = now;
  }

  heard(now: number): void {
    if (now >= (this.suspectAt ?? Number.POSITIVE_INFINITY) && !this.woken) this.stalls.add(now, now - this.probedAt);
    this.heardAt = now;
    this.suspectAt = undefined;
    this.woken = false;
  }

  /** A ping has gone out, and the connection is suspect unless something comes within `graceMs`. */
  probed(now: number, graceMs: number): void {
    const stallMs = this.woken ? 0 : Math.min(this.stalls.graceMs(now), this.heartbeat.timeoutMs / 2);
    if (this.suspectAt === undefined) this.probedAt = now;
    this.suspectAt = Math.min(this.suspectAt ?? Number.POSITIVE_INFINITY, now + Math.max(graceMs, stallMs));
  }

  /** Time asleep is no evidence against a connection. */
  woke(now: number): void {
    this.heardAt = now;
    this.woken = true;
  }

  /** Whether it is too early to trouble a person for another login. */
  mayAnswer(now: number): boolean {
    return (
      now - this.heardAt < Math.min(this.heartbeat.timeoutMs, this.woken ? PERSON_GRACE_MS : Number.POSITIVE_INFINITY)
    );
  }

  /** `quiet` means that a heartbeat is due. */
  health(now: number): Health {
    if (now - this.heardAt >= this.heartbeat.timeoutMs) return 'dead';
    if (this.suspectAt !== undefined) return now >= this.suspectAt ? 'suspect' : 'fine';
    return now - this.heardAt >= this.heartbeat.intervalMs ? 'quiet' : 'fine';
  }
}
