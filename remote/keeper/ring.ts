/** The newest output. Every byte has a number, counted from the session's start. */
export class Ring {
  private readonly bytes: Buffer;
  private readonly first: number;
  /** The number of the next byte. */
  end: number;

  constructor(
    readonly capacity: number,
    start = 0,
  ) {
    // Pages that are never written are never resident.
    this.bytes = Buffer.allocUnsafeSlow(capacity);
    this.first = start;
    this.end = start;
  }

  /** The number of the oldest byte still held. */
  get start(): number {
    return Math.max(this.first, this.end - this.capacity);
  }

  append(output: Buffer): void {
    const kept = output.length > this.capacity ? output.subarray(-this.capacity) : output;
    this.end += output.length;
    const at = (this.end - kept.length) % this.capacity;
    if (at + kept.length <= this.capacity) this.bytes.set(kept, at);
    else kept.copy(this.bytes, 0, kept.copy(this.bytes, at));
  }

  /** Fills `target` from index `at` to its end with the bytes numbered from `from` on. */
  copy(from: number, target: Buffer, at = 0): Buffer {
    const copied = this.bytes.copy(target, at, from % this.capacity);
    if (at + copied < target.length) this.bytes.copy(target, at + copied, 0);
    return target;
  }

  /** A last line that has no end yet counts as one. */
  startOfLastLines(lines: number): number {
    let missing = lines;
    let at = this.end;
    for (; at > this.start && missing > 0; at--)
      if (at < this.end && this.bytes[(at - 1) % this.capacity] === 0x0a && --missing === 0) break;
    return at;
  }

  /** As `slice`, but good only until the next `append`. */
  view(from: number, to: number): Buffer {
    const at = from % this.capacity;
    return at + to - from <= this.capacity ? this.bytes.subarray(at, at + to - from) : this.slice(from, to);
  }

  slice(from: number, to: number): Buffer {
    return this.copy(from, Buffer.allocUnsafe(to - from));
  }
}
