const FIRST_BYTES = 32 * 1024;
/** Still a few packets, so that acknowledgements keep coming on a link of modem speed. */
const MIN_BYTES = 8 * 1024;
export const MAX_WINDOW_BYTES = 8 * 1024 * 1024;
/** The queue that a sender may build. Less leaves the link idle whenever a process is scheduled late. */
const MIN_QUEUE_MS = 10;
const QUEUE_SHARE = 0.15;
/** The empty link's round trip is measured again this often, because routes change. */
const BASE_LIFE_MS = 10_000;
const RESTART_ROUNDS = 6;
const DRAIN_STEPS = 3;

/**
 * How many unacknowledged bytes a sender may have: enough to fill the link and a short queue, so that
 * bulk data never stands far ahead of a keystroke. It is judged once per round trip, by delay.
 */
export class SendWindow {
  private size = FIRST_BYTES;
  private smoothedMs: number | undefined;
  private baseMs = Number.POSITIVE_INFINITY;
  private baseAt = 0;
  private starting = true;
  private emptyRounds = 0;
  /** Rounds left of sending with a window that builds no queue, so that the base shows. */
  private drainRounds = 0;
  private drainedSize = 0;
  private roundAt: number | undefined;
  private roundBytes = 0;
  private roundMinMs = Number.POSITIVE_INFINITY;
  private roundLimited = false;

  get bytes(): number {
    // The window opens again in steps, because all at once would be a burst.
    const drained = Math.min(1, this.drainRounds / DRAIN_STEPS);
    return Math.floor(Math.max(MIN_BYTES, this.size + (this.drainedSize - this.size) * drained));
  }

  get roundTripMs(): number | undefined {
    return this.smoothedMs;
  }

  /** The sender had more than the window let through. Only then does a round say anything about the link. */
  limited(): void {
    this.roundLimited = true;
  }

  acknowledged(now: number, bytes: number, roundTripMs?: number): void {
    if (roundTripMs !== undefined) this.sample(now, roundTripMs);
    if (this.roundAt === undefined) {
      this.roundAt = now;
      return;
    }
    this.roundBytes += bytes;
    const elapsedMs = now - this.roundAt;
    if (elapsedMs < Math.max(this.roundMinMs, MIN_QUEUE_MS)) return;
    if (this.roundLimited || this.drainRounds > 0) this.judge(now, this.roundBytes / elapsedMs);
    this.roundAt = now;
    this.roundBytes = 0;
    this.roundMinMs = Number.POSITIVE_INFINITY;
    this.roundLimited = false;
  }

  private sample(now: number, ms: number): void {
    this.smoothedMs = this.smoothedMs === undefined ? ms : this.smoothedMs + (ms - this.smoothedMs) / 8;
    this.roundMinMs = Math.min(this.roundMinMs, ms);
    if (ms <= this.baseMs + 1) this.baseAt = now;
    this.baseMs = Math.min(this.baseMs, ms);
  }

  private judge(now: number, bytesPerMs: number): void {
    if (this.drainRounds > 0) {
      this.drainRounds--;
      return;
    }
    // Frames take time to cross even an empty link, and that is no queue.
    const allowedMs = Math.max(MIN_QUEUE_MS, this.baseMs * QUEUE_SHARE) + MIN_BYTES / Math.max(1, bytesPerMs);
    if (now - this.baseAt > BASE_LIFE_MS) {
      this.drainedSize = (0.95 * this.size * this.baseMs) / (this.baseMs + allowedMs);
      this.baseMs = this.roundMinMs;
      this.baseAt = now;
      this.drainRounds = DRAIN_STEPS + 1;
      return;
    }
    const queueMs = this.roundMinMs - this.baseMs;
    const fitting = bytesPerMs * (this.baseMs + allowedMs);
    if (this.starting && queueMs < allowedMs) {
      this.size = Math.max(this.size * 1.1, Math.min(this.size * 2, fitting * 1.8));
    } else if (this.starting) {
      this.size = Math.min(this.size, fitting);
      this.starting = false;
      this.emptyRounds = 0;
    } else {
      // Only a part of the way, because a change shows in the delay a round later.
      const error = Math.min(1.5, (this.baseMs + allowedMs) / this.roundMinMs) - 1;
      this.size *= 1 + error / (error > 0 ? 3 : 2);
      // A window that finds no queue for several rounds is far too small, as after a pause in the receiver.
      this.emptyRounds = queueMs < allowedMs / 4 ? this.emptyRounds + 1 : 0;
      this.starting = this.emptyRounds >= RESTART_ROUNDS;
    }
    this.size = Math.min(MAX_WINDOW_BYTES, Math.max(MIN_BYTES, this.size));
  }
}
