import { now } from '../../src/clock';
import { ignore } from '../../src/errors';
import { type Painting, paint } from '../../src/screen/paint';
import { ProgramStatus } from '../../src/screen/program-status';
import { type Query, Screen } from '../../src/screen/screen';
import type { Sequence } from '../../src/screen/tokenizer';
import type { Size } from '../../src/wire/terminal';
import type { Remains } from '../state/records';
import { Alerts } from './alerts';
import { Ring } from './ring';

/** An echo or a prompt is smaller than this, and goes out at once. */
const PROMPT_BYTES = 1024;
/** Under load, reads are joined for this long, because each frame costs four processes a wake-up. */
const JOIN_MS = 2;
/** After a batch of this size, for half a frame of a screen. */
const FLOOD = { bytes: 32 * 1024, joinMs: 8 };
/** All that Linux gives at once. Node reads on without polling only after a read that has filled its buffer. */
const TERMINAL_READ_BYTES = 4095;
const MAX_BATCH_BYTES = 128 * 1024;
/** A burst leaves a backlog and garbage. Both are cleared once the program has been quiet this long. */
const QUIET_MS = 1000;
const BURST_BYTES = 64 * 1024;

/** All that a program has written: numbered in the ring, and rendered by the screen model. */
export class Output {
  private batchTimer: NodeJS.Timeout | undefined;
  private quietTimer: NodeJS.Timeout | undefined;
  private publishedAt = 0;
  private flooding = false;
  private tidiedOffset = 0;
  readonly ring: Ring;
  readonly screen: Screen;
  readonly alerts = new Alerts();
  readonly status = new ProgramStatus();
  /** The program's report may have changed. */
  onReport: () => void = ignore;
  /** Clients may read the ring up to here. */
  end: number;
  /** A batch is cut short at this size, so that a slow client is never far behind. */
  batchBytes = MAX_BATCH_BYTES;
  /** The bytes are only good during the call. */
  onBatch: (bytes: Buffer, queries: Query[]) => void = ignore;
  /** Is shown each sequence that does more than draw, before the batch that it ends in. */
  onSequence: (sequence: Sequence) => void = ignore;

  constructor(
    size: Size,
    ringBytes: number,
    private readonly historyLines: number,
    start = 0,
  ) {
    this.ring = new Ring(ringBytes, start);
    this.screen = new Screen(size, historyLines);
    this.screen.onSequence = (sequence) => {
      this.alerts.watch(sequence);
      if (this.status.watch(sequence)) this.onReport();
      this.onSequence(sequence);
    };
    this.end = start;
  }

  static from({ painting, ring, ringStart }: Remains, size: Size, historyLines: number): Output {
    const output = new Output(size, Math.max(1, ring.length), historyLines, ringStart);
    output.ring.append(ring);
    output.end = output.ring.end;
    output.screen.onSequence = (sequence) => {
      output.alerts.watch(sequence, output.end);
      output.status.watch(sequence);
    };
    output.screen.write(painting);
    return output;
  }

  /** The most that one read may bring. A batch and a read together must fit the ring with room to spare. */
  get readBytes(): number {
    return Math.min(TERMINAL_READ_BYTES, this.ring.capacity >> 2);
  }

  append(bytes: Buffer): void {
    this.ring.append(bytes);
    const waiting = this.ring.end - this.end;
    const full = waiting >= Math.min(this.batchBytes, MAX_BATCH_BYTES, this.ring.capacity >> 2);
    if (
      full ||
      (waiting < PROMPT_BYTES && !this.batchTimer && (waiting < 16 || now() - this.publishedAt > JOIN_MS / 8))
    ) {
      this.publish();
    } else {
      this.batchTimer ??= setTimeout(() => this.publish(), this.flooding ? FLOOD.joinMs : JOIN_MS);
    }
  }

  publish(): void {
    clearTimeout(this.batchTimer);
    this.batchTimer = undefined;
    if (this.end === this.ring.end) return;
    const bytes = this.ring.view(this.end, this.ring.end);
    this.end = this.ring.end;
    this.flooding = bytes.length >= FLOOD.bytes;
    this.onBatch(bytes, this.screen.write(bytes));
    this.publishedAt = now();
    this.screen.digest();
    if (this.end - this.tidiedOffset < BURST_BYTES) return;
    this.quietTimer ??= setTimeout(() => this.tidy(), QUIET_MS).unref();
    this.quietTimer.refresh();
  }

  /**
   * Draws the session for a terminal of `size`, and ends where the live stream will continue.
   * It has the bells and notifications that nobody has had, from byte number `alertsAfter` on.
   */
  paint(what: Painting, { size = this.screen.size, alertsAfter = this.end } = {}): Buffer {
    let screen = this.screen;
    if (size.cols !== screen.size.cols || size.rows !== screen.size.rows) {
      screen = new Screen(screen.size, this.historyLines);
      screen.write(this.paint(what));
      screen.resize(size);
    }
    return Buffer.concat([
      Buffer.from(paint(screen.emulator, what)),
      this.status.replay,
      this.alerts.after(alertsAfter),
      this.screen.unfinished,
    ]);
  }

  remains(): Remains {
    return {
      painting: this.paint('history', { alertsAfter: 0 }),
      ring: this.ring.slice(this.ring.start, this.end),
      ringStart: this.ring.start,
    };
  }

  private tidy(): void {
    this.tidiedOffset = this.end;
    this.screen.settle();
    globalThis.gc?.();
  }
}
