import type { ResumableStream } from './resumable';

/** After this long without a write, the memory is let go. */
const IDLE_MS = 500;

/** Buffers for writes to one stream. Fresh memory costs page faults, so one that has been acknowledged is used again. */
export class Recycler {
  /** Oldest first, with the offset at which the stream is done with each. */
  private readonly used: { memory: ArrayBufferLike; freeAt: number }[] = [];
  private idle: NodeJS.Timeout | undefined;

  /** Only requests from `minBytes` up to `maxBytes` are worth it. */
  constructor(
    private readonly stream: ResumableStream,
    private readonly maxBytes: number,
    private readonly minBytes = maxBytes,
  ) {}

  allocate(bytes: number): Buffer {
    if (bytes < this.minBytes || bytes > this.maxBytes) return Buffer.allocUnsafe(bytes);
    const free = (this.used[0]?.freeAt ?? Number.POSITIVE_INFINITY) <= this.stream.acked && this.used.shift();
    return Buffer.from(free ? free.memory : Buffer.allocUnsafeSlow(this.maxBytes).buffer, 0, bytes);
  }

  /** What `allocate` gave has been written to the stream. */
  written({ buffer, length }: Buffer): void {
    if (length < this.minBytes || buffer.byteLength !== this.maxBytes) return;
    this.used.push({ memory: buffer, freeAt: this.stream.written });
    this.idle ??= setTimeout(() => this.used.splice(0), IDLE_MS).unref();
    this.idle.refresh();
  }
}
