/** On a shorter link a late answer more likely comes from a busy machine. */
const MIN_ROUND_TRIP_MS = 10;
/** TCP takes longer than this to make up for a lost packet. */
const MIN_LATE_MS = 120;
/** So many stalls among the latest answers are loss. One is a hiccup, or an outage. */
const STALLS = 2;
const ANSWERS = 40;
/** A link is good again after this long without a stall. */
export const GOOD_AFTER_MS = 120_000;
const MAX_ARRIVALS = 64;

/** Tells from the timing of a stream whether its link loses packets, which TCP turns into stalls. */
export class LossDetector {
  private answers = 0;
  /** The numbers of the answers at which the latest stalls began. */
  private stalls: number[] = [];
  private stalled = false;
  private lossyUntil = 0;
  private readonly firstArrivals = new Map<number, number>();

  lossy(now: number): boolean {
    return now < this.lossyUntil;
  }

  answered(now: number, ms: number, baseMs = 0): void {
    const late = baseMs >= MIN_ROUND_TRIP_MS && ms - baseMs > Math.max(MIN_LATE_MS, baseMs / 2);
    this.answers++;
    if (late && !this.stalled) {
      this.stalls = [...this.stalls.filter((answer) => this.answers - answer < ANSWERS), this.answers];
      if (this.stalls.length >= STALLS || this.lossy(now)) this.lossyUntil = now + GOOD_AFTER_MS;
    }
    this.stalled = late;
  }

  /** Spare wires hide the stalls from the answers. They still show in how far one wire lags another. */
  arrived(now: number, end: number): void {
    const firstAt = this.firstArrivals.get(end);
    if (firstAt === undefined) this.firstArrivals.set(end, now);
    else if (now - firstAt > MIN_LATE_MS) this.lossyUntil = now + GOOD_AFTER_MS;
    const [oldest = 0] = this.firstArrivals.keys();
    if (this.firstArrivals.size > MAX_ARRIVALS) this.firstArrivals.delete(oldest);
  }
}
