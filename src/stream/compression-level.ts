/** Deflate's levels, each with the fastest link, in bytes a millisecond, that one core keeps full at it. */
const STEPS = [
  { level: 0, linkRate: Number.POSITIVE_INFINITY },
  { level: 1, linkRate: 16_000 },
  { level: 6, linkRate: 4000 },
] as const;
/** A link with a shorter round trip is taken to be fast until it proves slow, and a longer one the reverse. */
const NEAR_MS = 10;
/** No queue on a near link explains this, so the route has changed. */
const FAR_MS = 60;
/** A link that has lately been this fast, if only for a moment, is not the limit. Busy processors look like one. */
const FAST_RATE = 24_000;
const FAST_MS = 10_000;
const MIN_PERIOD_MS = 100;
const MAX_HOLD_PERIODS = 32;
/** Trying data that does not shrink takes no more than one part in so many of the time. */
const REST_FACTOR = 20;

export interface RoundTrips {
  roundTripMs: number | undefined;
  leastRoundTripMs: number | undefined;
}

export interface SentFrame {
  plainBytes: number;
  wireBytes: number;
  /** The time spent on deflating it, or on trying to. */
  workMs: number;
}

function emptyPeriod(at: number): SentFrame & { at: number; waitMs: number } {
  return { at, plainBytes: 0, wireBytes: 0, workMs: 0, waitMs: 0 };
}

/** How hard to compress: more while the sender waits for a slow link, less while the link waits for the processor. */
export class CompressionLevel {
  private step: number = STEPS.length - 1;
  private provedSlow = false;
  /** Turning compression on or off is undone after one period, unless that had this rate of plain bytes. */
  private trial: { stepBefore: number; rateToBeat: number } | undefined;
  private setbacks = 0;
  private holdPeriods = 0;
  private restUntil = 0;
  private fastUntil = 0;
  private sentAt = 0;
  private waitingSince: number | undefined;
  private period = emptyPeriod(0);

  constructor(private readonly link: RoundTrips) {}

  /** Zero for none. */
  levelAt(now: number): number {
    return now < this.restUntil || now < this.fastUntil ? 0 : (STEPS[this.currentStep]?.level ?? 0);
  }

  /** There is more to send, and the window is shut. */
  waiting(now: number): void {
    this.waitingSince ??= now;
  }

  /** So many bytes of the wire were confirmed within `ms`. */
  delivered(now: number, wireBytes: number, ms: number): void {
    if (wireBytes > FAST_RATE * ms) this.fastUntil = now + FAST_MS;
  }

  sent(now: number, { plainBytes, wireBytes, workMs }: SentFrame): void {
    if (workMs > 0 && wireBytes === plainBytes) this.restUntil = now + REST_FACTOR * workMs;
    const periodMs = Math.max(MIN_PERIOD_MS, 2 * (this.link.roundTripMs ?? 0));
    // A pause in the data says nothing about the link.
    if ((this.waitingSince ?? now - workMs) - this.sentAt > periodMs / 2) this.period = emptyPeriod(now - workMs);
    else this.period.waitMs += now - workMs - (this.waitingSince ?? now - workMs);
    this.waitingSince = undefined;
    this.sentAt = now;
    const { period } = this;
    period.plainBytes += plainBytes;
    period.wireBytes += wireBytes;
    period.workMs += workMs;
    if (now - period.at < periodMs) return;
    if (now >= this.fastUntil) this.judge(now - period.at);
    this.period = emptyPeriod(now);
  }

  private get currentStep(): number {
    return !this.provedSlow && this.near ? 0 : this.step;
  }

  private get near(): boolean {
    const { leastRoundTripMs = NEAR_MS, roundTripMs = 0 } = this.link;
    return leastRoundTripMs < NEAR_MS && roundTripMs < FAR_MS;
  }

  private judge(ms: number): void {
    const { plainBytes, wireBytes, workMs, waitMs } = this.period;
    const step = this.currentStep;
    const rate = plainBytes / ms;
    const trial = this.trial;
    this.trial = undefined;
    if (trial && rate < trial.rateToBeat) {
      this.step = trial.stepBefore;
      this.holdPeriods = Math.min(MAX_HOLD_PERIODS, 2 ** this.setbacks++);
    } else if (step > 0 && wireBytes / ms > 1.5 * (STEPS[step]?.linkRate ?? 0)) {
      this.step = step - 1;
    } else if (this.holdPeriods > 0) {
      this.holdPeriods--;
    } else if (step > 0 && this.near && waitMs < ms / 2) {
      // Data that shrinks well hides how fast the link is, and it may have been a reader's hiccup that looked slow.
      this.step = 0;
      this.trial = { stepBefore: step, rateToBeat: rate * 0.85 };
    } else if (step > 0 && workMs > ms / 2) {
      this.step = step - 1;
      // Even a processor that is the limit may be quicker than the link alone.
      if (step === 1) this.trial = { stepBefore: step, rateToBeat: rate * 0.85 };
      else this.holdPeriods = Math.min(MAX_HOLD_PERIODS, 2 ** this.setbacks++);
    } else if (waitMs > ms / 2 && wireBytes / ms < (STEPS[step + 1]?.linkRate ?? 0)) {
      this.step = step + 1;
      this.provedSlow = true;
      // A slow reader looks like a slow link, until compression brings no gain.
      if (step === 0) this.trial = { stepBefore: step, rateToBeat: rate * 1.15 };
    }
  }
}
