/** Bytes in order, held as the buffers that they came in. */
export class ByteQueue {
  private chunks: Buffer[] = [];
  private head = 0;
  length = 0;

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.chunks.push(chunk);
    this.length += chunk.length;
  }

  peek(): Buffer | undefined {
    return this.chunks[this.head];
  }

  /** Removes and returns the first `bytes` bytes, or all if there are fewer. */
  take(bytes: number): Buffer[] {
    if (bytes >= this.length && this.head === 0) {
      const all = this.chunks;
      this.chunks = [];
      this.length = 0;
      return all;
    }
    const taken: Buffer[] = [];
    let missing = Math.min(bytes, this.length);
    this.length -= missing;
    for (let chunk = this.peek(); chunk && missing > 0; chunk = this.peek()) {
      if (chunk.length > missing) {
        this.chunks[this.head] = chunk.subarray(missing);
        taken.push(chunk.subarray(0, missing));
        break;
      }
      taken.push(chunk);
      missing -= chunk.length;
      this.head++;
    }
    if (this.head * 2 >= this.chunks.length) {
      this.chunks = this.chunks.slice(this.head);
      this.head = 0;
    }
    return taken;
  }

  /** Moves all of `earlier` in front of this queue's bytes. */
  prepend(earlier: ByteQueue): void {
    this.length += earlier.length;
    this.chunks = earlier.take(earlier.length).concat(this.chunks.slice(this.head));
    this.head = 0;
  }
}
