import type { KeeperSettings } from '../../src/wire/session';
import type { State } from '../../src/wire/terminal';

export interface Read {
  at: number;
  bytes: number;
}

/** Judges a program that has not been silent for the idle threshold, from its latest reads, oldest first. */
export type Classifier = (reads: readonly Read[]) => State;

const WINDOW_READS = 20;

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

function gapsOf(reads: readonly Read[]): number[] {
  return reads.slice(1).map((read, index) => read.at - (reads[index]?.at ?? 0));
}

/** A heuristic for coding agents: a spinner writes small even frames, prose varies, and tools dump bursts. */
const claude: Classifier = (reads) => {
  const latest = reads.slice(-5);
  if (latest.some(({ bytes }) => bytes >= 4096)) return 'tool_use';
  if (reads.length < 3) return 'thinking';
  if (gapsOf(latest).some((gap, index) => gap > 200 && (latest[index + 1]?.bytes ?? 0) > 1024)) return 'tool_use';
  if (reads.length < 5) return 'thinking';
  const sizes = reads.slice(-10).map(({ bytes }) => bytes);
  const size = mean(sizes);
  const deviation = Math.sqrt(mean(sizes.map((bytes) => (bytes - size) ** 2)));
  const gap = mean(gapsOf(reads.slice(-10)));
  if (size >= 40 && size <= 120 && deviation < 30 && gap >= 30 && gap <= 200) return 'thinking';
  return (size > 100 || deviation > 50) && gap < 200 ? 'streaming' : 'thinking';
};

export const classifiers: Record<KeeperSettings['classifier'], Classifier> = {
  none: () => 'idle',
  simple: () => 'active',
  claude,
};

/** A session's state over time. The caller supplies the clock and asks when to come back. */
export class Activity {
  private readonly reads: Read[] = [];
  private candidate: { state: State; since: number } | undefined;
  state: State = 'idle';
  stateSince: number;
  lastOutputAt: number;

  constructor(
    private readonly conduct: Pick<KeeperSettings, 'classifier' | 'idleThresholdMs' | 'debounceMs'>,
    now: number,
  ) {
    this.stateSince = now;
    this.lastOutputAt = now;
  }

  /** Idle, and not about to turn into something else. */
  get resting(): boolean {
    return this.state === 'idle' && this.candidate?.state === 'idle';
  }

  record(now: number, bytes: number): void {
    if (this.reads.push({ at: now, bytes }) > WINDOW_READS) this.reads.shift();
    this.lastOutputAt = now;
  }

  /** Brings the state up to `now`. Returns when it could next change with no further output. */
  advance(now: number): number | undefined {
    const { classifier, idleThresholdMs, debounceMs } = this.conduct;
    const idleAt = this.lastOutputAt + idleThresholdMs;
    const seen = now >= idleAt ? 'idle' : classifiers[classifier](this.reads);
    if (this.candidate?.state !== seen) this.candidate = { state: seen, since: now };
    const settledAt = this.candidate.since + (seen === 'idle' ? 0 : debounceMs);
    if (seen !== this.state && now >= settledAt) {
      this.state = seen;
      this.stateSince = now;
    }
    if (seen !== this.state) return Math.min(settledAt, idleAt);
    return seen === 'idle' ? undefined : idleAt;
  }
}
