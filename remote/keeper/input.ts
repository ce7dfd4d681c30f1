import { EventEmitter } from 'node:events';
import { ByteQueue } from '../../src/stream/byte-queue';

const FULL_BYTES = 64 * 1024;
/** Answers that a program never reads are dropped beyond this. Clients are paused long before. */
const MAX_BYTES = 4 * 1024 * 1024;
/** A terminal cannot be polled for room. A reader that is keeping up is retried at once, a stuck one seldom. */
const QUICK_RETRIES = 50;
const MAX_RETRY_MS = 100;

/** What waits to be typed into the program. Emits `drain` when it has all been taken. */
export class Input extends EventEmitter {
  private readonly queue = new ByteQueue();
  private failures = 0;
  private scheduled = false;

  /** `deliver` returns how many bytes the program took. */
  constructor(private readonly deliver: (bytes: Buffer) => number) {
    super();
    this.setMaxListeners(0);
  }

  /** The program has yet to take some of it. */
  get waiting(): boolean {
    return this.queue.length > 0;
  }

  /** Returns false if the writer should wait for `drain`. */
  write(bytes: Buffer): boolean {
    this.queue.push(bytes);
    if (!this.scheduled) this.flush();
    return this.queue.length < FULL_BYTES;
  }

  answer(bytes: Buffer): void {
    if (this.queue.length < MAX_BYTES) this.write(bytes);
  }

  private flush(): void {
    this.scheduled = false;
    for (let next = this.queue.peek(); next; next = this.queue.peek()) {
      const taken = this.deliver(next);
      if (taken === 0) {
        this.retry();
        return;
      }
      this.queue.take(taken);
      this.failures = 0;
    }
    this.emit('drain');
  }

  private retry(): void {
    this.scheduled = true;
    if (++this.failures < QUICK_RETRIES) setImmediate(() => this.flush());
    else setTimeout(() => this.flush(), Math.min(MAX_RETRY_MS, this.failures - QUICK_RETRIES));
  }
}
