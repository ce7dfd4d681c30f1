import type { Size } from '../wire/terminal';
import type { Sequence } from './tokenizer';

/** A question to the terminal. */
export interface Query {
  sequence: Sequence;
  /** There is a reply to come for each. */
  subjects: string[];
  /** It ends the token before it, which would go on if the query were just left out. */
  interrupts: boolean;
  /** Filled in when the emulator gets there. */
  reply?: string;
}

/** What follows a stretch of output. */
export interface Mark {
  query?: Query;
  size?: Size;
  unmodelled?: boolean;
  /** It may confine scrolling. */
  margins?: boolean;
}

export interface Entry {
  bytes: number;
  plain: boolean;
  mark?: Mark;
}

const FIRST_BYTES = 4096;
const MAX_STEP_BYTES = 16 * 1024 * 1024;

/**
 * Output that the emulator has yet to be fed. It stands in one buffer that is used again and again, because in a
 * flood fresh memory costs more than all the reading.
 */
export class Backlog {
  private store = Buffer.allocUnsafeSlow(FIRST_BYTES);
  private start = 0;
  private end = 0;
  readonly entries: Entry[] = [];
  /** Of the entries that are not plain. */
  intricateBytes = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** Good until the next change. */
  get bytes(): Buffer {
    return this.store.subarray(this.start, this.end);
  }

  add(texts: readonly string[], plain: boolean, mark?: Mark): void {
    let bytes = 0;
    for (const text of texts) bytes += text.length;
    if (this.end + bytes > this.store.length) this.makeRoom(bytes);
    for (const text of texts) {
      if (text.length === 1) this.store[this.end++] = text.charCodeAt(0);
      else this.end += this.store.write(text, this.end, 'latin1');
    }
    if (!plain) this.intricateBytes += bytes;
    const last = this.entries[this.entries.length - 1];
    if (last && !last.mark && !mark && last.plain === plain) last.bytes += bytes;
    else this.entries.push({ bytes, plain, mark });
  }

  /** Puts `text`, which must be shorter, in the place of the first `bytes` of a plain entry that begins `at`. */
  replace(entry: Entry, at: number, bytes: number, text: string): void {
    const saved = bytes - text.length;
    this.store.write(text, this.start + at, 'latin1');
    this.store.copyWithin(this.start + at + text.length, this.start + at + bytes, this.end);
    this.end -= saved;
    entry.bytes -= saved;
  }

  /** Makes two of the first entry, which must be plain. */
  splitFirst(bytes: number): void {
    const [first] = this.entries;
    if (!first) return;
    first.bytes -= bytes;
    this.entries.unshift({ bytes, plain: true });
  }

  /** Removes the first `count` entries. Their bytes are good until the next `add`. */
  take(count: number): [Entry[], Buffer] {
    const entries = this.entries.splice(0, count);
    const from = this.start;
    for (const { bytes, plain } of entries) {
      this.start += bytes;
      if (!plain) this.intricateBytes -= bytes;
    }
    const taken = this.store.subarray(from, this.start);
    if (this.length === 0) this.start = this.end = 0;
    return [entries, taken];
  }

  /** Gives back the memory of a burst. */
  shrink(): void {
    if (this.length === 0 && this.store.length > FIRST_BYTES) this.store = Buffer.allocUnsafeSlow(FIRST_BYTES);
  }

  private makeRoom(bytes: number): void {
    const { store, length } = this;
    const needed = length + bytes;
    // Pages that are never written are never resident, so few large steps cost least.
    if (needed > (store.length * 7) / 8)
      this.store = Buffer.allocUnsafeSlow(Math.max(2 * needed, Math.min(64 * store.length, MAX_STEP_BYTES)));
    store.copy(this.store, 0, this.start, this.end);
    this.start = 0;
    this.end = length;
  }
}
