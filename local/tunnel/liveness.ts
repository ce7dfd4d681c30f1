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

/** Judges one connection by when it was last heard. The caller supplies the clock. */
export class Liveness {
  private heardAt: number;
  private suspectAt: number | undefined;
  private woken = false;

  constructor(
    private readonly heartbeat: Heartbeat,
    now: number,
  ) {
    this.heardAt = now;
  }

  heard(now: number): void {
    this.heardAt = now;
    this.suspectAt = undefined;
    this.woken = false;
  }

  /** A ping has gone out, and the connection is suspect unless something comes within `graceMs`. */
  probed(now: number, graceMs: number): void {
    this.suspectAt = Math.min(this.suspectAt ?? Number.POSITIVE_INFINITY, now + graceMs);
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
