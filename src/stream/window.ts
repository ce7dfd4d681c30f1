import { Jitter } from './jitter';

const FIRST_BYTES = 32 * 1024;
/** Still a few packets, so that acknowledgements keep coming on a link of modem speed. */
const MIN_BYTES = 8 * 1024;
export const MAX_WINDOW_BYTES = 8 * 1024 * 1024;
/** The queue that a sender may build. Less leaves the link idle whenever a process is scheduled late. */
const MIN_QUEUE_MS = 10;
const QUEUE_SHARE = 0.15;
/** Under jitter it may be as long as a round trip or this. A terminal's stands before the answer to a Ctrl-C. */
const JITTER_QUEUE_MS = 80;
const TERMINAL_JITTER_QUEUE_MS = 50;
/** Output that comes this fast, in bytes a millisecond, waits for processors and not for a link, and in longer turns. */
const FLOOD = { rate: 20_000, queueMs: 30, lifeMs: 1000 };
/** A full link is drained this often, because a route that has become shorter shows in no other way. */
const BASE_LIFE_MS = 10_000;
/** The first base is checked after so many calm rounds in a row, with no less than this share of the window. */
const CHECK = { rounds: 3, share: 0.6 };
const RESTART_ROUNDS = 4;
const DRAIN_STEPS = 3;
/** So many rounds of a steady delay that only a slow link would excuse lead to a trial. They double if it is so. */
const TRIAL_ROUNDS = 5;
const MAX_TRIAL_ROUNDS = 160;
const UNKNOWN = Number.POSITIVE_INFINITY;

/** A few rounds with a window that builds no queue, so that the base shows. */
interface Drain {
  rounds: number;
  size: number;
  /** The base before it. */
  baseMs: number;
  /** In a check of the first base: the size before it, which falls as the base does. */
  check?: { size: number };
  /** In a trial of whether the delay is our own: the delay before it, and the least during it. */
  trial?: { beforeMs: number; leastMs: number };
}

/**
 * How many unacknowledged bytes a sender may have: enough to fill the link and a short queue, so that
 * bulk data never stands far ahead of a keystroke. It is judged once per round trip, by the delay above
 * the base, which is the round trip of the empty link. A base that is too low would hold the window shut,
 * so it takes two samples to lower it, and it is measured anew when shrinking does not bring the delay down.
 */
export class SendWindow {
  private size = FIRST_BYTES;
  private smoothedMs: number | undefined;
  private lastSampleMs = UNKNOWN;
  private baseMs = UNKNOWN;
  private baseAt = 0;
  private readonly jitter = new Jitter();
  private starting = true;
  private emptyRounds = 0;
  private calmRounds = 0;
  private drained = false;
  private drain: Drain | undefined;
  /** The latest rounds in a row with too much delay, and the size before the first of them. */
  private late: { delaysMs: number[]; size: number } | undefined;
  private doubtfulRounds = 0;
  private trialRounds = TRIAL_ROUNDS;
  private rounds = 0;
  private roundAt: number | undefined;
  private roundBytes = 0;
  private roundMinMs = UNKNOWN;
  private lastRoundMinMs = UNKNOWN;
  private roundLimited = false;
  private lastRoundLimited = false;
  /** Unlike the base, it rests on one sample and never rises. */
  leastRoundTripMs: number | undefined;
  private floodAt = Number.NEGATIVE_INFINITY;

  constructor(public forTerminal = false) {}

  get bytes(): number {
    const { size, drain } = this;
    // The window opens again in steps, because all at once would be a burst.
    const open = drain ? size + (drain.size - size) * Math.min(1, drain.rounds / DRAIN_STEPS) : size;
    return Math.floor(Math.max(MIN_BYTES, open));
  }

  get roundTripMs(): number | undefined {
    return this.smoothedMs;
  }

  get baseRoundTripMs(): number | undefined {
    return this.baseMs === UNKNOWN ? undefined : this.baseMs;
  }

  /** The sender had more than the window let through. Only then does a round say anything about the link. */
  limited(): void {
    this.roundLimited = true;
  }

  acknowledged(now: number, bytes: number, roundTripMs?: number): void {
    if (roundTripMs !== undefined) this.sample(now, roundTripMs);
    this.jitter.heard(now);
    const wanted = this.roundLimited || this.lastRoundLimited;
    if (this.starting && wanted && !this.drain && this.lastSampleMs <= this.baseMs + this.queueMs) this.grow(bytes);
    if (this.roundAt === undefined) {
      this.roundAt = now;
      return;
    }
    this.roundBytes += bytes;
    const elapsedMs = now - this.roundAt;
    if (elapsedMs < Math.max(this.roundMinMs, MIN_QUEUE_MS)) return;
    this.lowerBase(now, Math.max(this.roundMinMs, this.lastRoundMinMs));
    if (this.forTerminal && this.roundBytes > FLOOD.rate * elapsedMs) this.floodAt = now;
    // A window that is opening sends in bursts, which look like jitter.
    if (this.roundLimited && !this.drain && !this.starting) this.jitter.countRound(this.roundBytes / elapsedMs);
    else this.jitter.skipRound();
    if (this.drain) this.continueDrain(now, this.drain);
    else if (this.roundLimited) this.judge(now, this.roundBytes / elapsedMs);
    else this.late = undefined;
    this.rounds++;
    this.roundAt = now;
    this.roundBytes = 0;
    this.lastRoundMinMs = this.roundMinMs;
    this.roundMinMs = UNKNOWN;
    this.lastRoundLimited = this.roundLimited;
    this.roundLimited = false;
  }

  private get queueMs(): number {
    const flooding = (this.roundAt ?? 0) - this.floodAt < FLOOD.lifeMs;
    const limitMs = this.forTerminal ? TERMINAL_JITTER_QUEUE_MS : Math.max(JITTER_QUEUE_MS, this.baseMs);
    const jitterMs = Math.min(this.jitter.ms, limitMs);
    return Math.max(flooding ? FLOOD.queueMs : MIN_QUEUE_MS, this.baseMs * QUEUE_SHARE, jitterMs);
  }

  /** A base taken under load lies above the quickest round trip by the time of a frame. A wider gap has other causes. */
  private get crossingInBaseMs(): number {
    const gapMs = this.baseMs - (this.leastRoundTripMs ?? this.baseMs);
    return gapMs < this.baseMs / 5 && this.jitter.ms < MIN_QUEUE_MS ? Math.min(gapMs, MIN_QUEUE_MS) : 0;
  }

  private grow(bytes: number): void {
    this.size = Math.min(MAX_WINDOW_BYTES, Math.max(MIN_BYTES, this.size + bytes));
  }

  private sample(now: number, ms: number): void {
    this.smoothedMs = this.smoothedMs === undefined ? ms : this.smoothedMs + (ms - this.smoothedMs) / 8;
    const confirmedMs = Math.max(ms, this.lastSampleMs);
    if (this.lastSampleMs !== UNKNOWN) this.jitter.delayChanged(ms - this.lastSampleMs);
    this.lastSampleMs = ms;
    this.leastRoundTripMs = Math.min(ms, this.leastRoundTripMs ?? ms);
    this.roundMinMs = Math.min(this.roundMinMs, confirmedMs);
    // Otherwise it takes two whole rounds, so that the luckiest moment of a jittery link does not become the measure.
    if (this.rounds === 0 || this.drain) this.lowerBase(now, confirmedMs);
  }

  private lowerBase(now: number, ms: number): void {
    if (ms <= this.baseMs + 1) this.baseAt = now;
    this.baseMs = Math.min(this.baseMs, ms);
  }

  private judge(now: number, bytesPerMs: number): void {
    // Frames take time to cross even an empty link, and that is no queue.
    const crossingMs = MIN_BYTES / Math.max(1, bytesPerMs);
    const inBaseMs = Math.min(2 * crossingMs, this.crossingInBaseMs);
    const allowedMs = Math.max(MIN_QUEUE_MS, this.queueMs + crossingMs - inBaseMs);
    const targetMs = this.baseMs + allowedMs;
    const queueMs = this.roundMinMs - this.baseMs;
    if (queueMs <= allowedMs) this.late = undefined;
    else
      this.late = {
        size: this.size,
        ...this.late,
        delaysMs: [...(this.late?.delaysMs.slice(-2) ?? []), this.roundMinMs],
      };

    const steady = Math.abs(this.roundMinMs / this.lastRoundMinMs - 1) < 0.1;
    this.doubtfulRounds = steady && !this.late && queueMs + inBaseMs > 1.2 * this.queueMs ? this.doubtfulRounds + 1 : 0;
    this.calmRounds = steady && !this.starting && this.jitter.ms < MIN_QUEUE_MS ? this.calmRounds + 1 : 0;
    const leastMs = this.leastRoundTripMs ?? this.baseMs;
    const hasBeenQuicker = this.baseMs - leastMs > MIN_QUEUE_MS;

    if (this.late && this.shrinksInVain(this.late.size, this.late.delaysMs)) {
      // Deep and long enough for other streams on this link to see the base too, or each would outbid the rest.
      this.drain = { rounds: DRAIN_STEPS + 1, size: this.size / 4, baseMs: this.baseMs };
      this.baseMs = this.roundMinMs;
    } else if (this.doubtfulRounds >= this.trialRounds && this.size >= 2 * MIN_BYTES) {
      // A small window makes any link look slow enough to excuse its delay. Less of it shows whose the delay is.
      const trial = { beforeMs: Math.min(this.roundMinMs, this.lastRoundMinMs), leastMs: UNKNOWN };
      this.drain = { rounds: DRAIN_STEPS + 1, size: this.size * 0.6, baseMs: this.baseMs, trial };
    } else if (!this.drained && hasBeenQuicker && this.calmRounds >= CHECK.rounds) {
      // The first base was taken among bursts, from a peer that had just started, and may hide a queue.
      const size = this.size * Math.max(CHECK.share, leastMs / this.roundMinMs);
      this.drain = { rounds: DRAIN_STEPS + 1, size, baseMs: this.baseMs, check: { size: this.size } };
      this.late = undefined;
    } else if (now - this.baseAt > BASE_LIFE_MS && !this.late) {
      this.drain = { rounds: DRAIN_STEPS + 1, size: (0.9 * this.size * this.baseMs) / targetMs, baseMs: this.baseMs };
    } else if (this.starting && queueMs < allowedMs) {
      this.grow(this.size / 10);
    } else if (this.starting) {
      this.size = Math.max(MIN_BYTES, this.size / 2, Math.min(this.size, bytesPerMs * targetMs));
      this.starting = false;
      // The overshoot shows for another round or two, which does not mean that this cut was in vain.
      this.late = undefined;
      this.emptyRounds = 0;
    } else {
      // Only a part of the way, because a change shows in the delay a round later. One late round may be a hiccup.
      const error = Math.max(
        this.late?.delaysMs.length === 1 ? -0.2 : -1,
        Math.min(0.5, targetMs / this.roundMinMs - 1),
      );
      this.grow((this.size * error) / (error > 0 ? 3 : 2));
      // A window that finds no queue for several rounds is far too small, as after a pause in the receiver.
      this.emptyRounds = queueMs < allowedMs / 4 ? this.emptyRounds + 1 : 0;
      this.starting = this.emptyRounds >= RESTART_ROUNDS;
    }
  }

  /** Our own queue would have gone down with the window. This delay is the route's, or someone else's queue. */
  private shrinksInVain(sizeBefore: number, [first = 0, , third]: number[]): boolean {
    return (
      third !== undefined && Math.abs(third / first - 1) < 0.1 && this.size <= Math.max(MIN_BYTES, sizeBefore * 0.85)
    );
  }

  private conclude({ beforeMs, leastMs }: NonNullable<Drain['trial']>): void {
    const ours = beforeMs - leastMs > Math.min((beforeMs - this.baseMs) / 2, beforeMs / 8);
    this.doubtfulRounds = 0;
    this.trialRounds = ours ? Math.min(MAX_TRIAL_ROUNDS, 2 * this.trialRounds) : TRIAL_ROUNDS;
    if (ours) return;
    this.baseMs = leastMs;
    this.starting = true;
  }

  private continueDrain(now: number, drain: Drain): void {
    if (drain.trial) drain.trial.leastMs = Math.min(drain.trial.leastMs, this.roundMinMs);
    if (drain.check) this.size = (drain.check.size * (this.baseMs + this.queueMs)) / (drain.baseMs + this.queueMs);
    if (--drain.rounds > 0) return;
    this.drained = true;
    if (drain.trial) this.conclude(drain.trial);
    const change = this.baseMs / drain.baseMs;
    if (this.late && change > 1 + QUEUE_SHARE) {
      this.size = this.late.size;
      this.starting = change > 1.5;
    }
    this.baseAt = now;
    // A base that fell as far as the window did may have further to fall.
    const deeper = change < 0.93 && !this.late && !drain.check;
    this.drain = deeper ? { rounds: DRAIN_STEPS, size: drain.size / 2, baseMs: this.baseMs } : undefined;
    this.late = undefined;
  }
}
