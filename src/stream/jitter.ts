import { MAX_ACK_GAP_MS, MIN_FRAME_BYTES } from './sizes';

/** Both signs get weaker as the link fills, while the jitter stays. These factors were found in simulation. */
const PER_SILENCE = 3;
const PER_JUMP = 2;

/**
 * How much a link's delay varies by itself, as on a radio. That looks like a queue, and would hold the window shut.
 * But jitter brings acknowledgements in bunches with silence between, and makes the delay jump from one to the next.
 * Our own queue does neither, and streams that take turns on a link only the first.
 */
export class Jitter {
  private heardAt: number | undefined;
  private silenceMs = 0;
  private jumpMs = 0;
  private lastRoundMs = 0;
  /** It takes two rounds in a row, so that one stall counts for nothing. */
  ms = 0;

  heard(now: number): void {
    this.silenceMs = Math.max(this.silenceMs, now - (this.heardAt ?? now));
    this.heardAt = now;
  }

  delayChanged(byMs: number): void {
    this.jumpMs = Math.max(this.jumpMs, Math.abs(byMs));
  }

  /** Ends a round in which the sender had the whole window on its way. */
  countRound(bytesPerMs: number): void {
    // Even a steady link is silent between a receiver's acknowledgements, and for the time of a frame.
    const usualMs = MAX_ACK_GAP_MS + MIN_FRAME_BYTES / bytesPerMs;
    const ms = Math.max(0, Math.min(PER_SILENCE * (this.silenceMs - usualMs), PER_JUMP * this.jumpMs - usualMs));
    this.ms = Math.min(ms, this.lastRoundMs);
    this.lastRoundMs = ms;
    this.skipRound();
  }

  skipRound(): void {
    this.silenceMs = 0;
    this.jumpMs = 0;
  }
}
