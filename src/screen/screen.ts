import type { Size } from '../wire/terminal';
import { Emulator } from './emulator';
import { findQueries, type QueryKind } from './queries';
import { CANCEL, ESC, isPlain, penAfter, unfinishedLength } from './sequences';

/** A question to the terminal, at these byte numbers of the output. */
export interface Query {
  start: number;
  end: number;
  kind: QueryKind;
  /** Filled in when the emulator gets there. */
  reply?: string;
}

type Entry = { text: string; plain: boolean; query?: Query; size?: Size };

/** Past this, the rest of a sequence (an image, a clipboard) is of no interest to the screen. */
const MAX_UNFINISHED_BYTES = 8192;
/** A string that no terminal acts on. It stands in for the start of a long one, and swallows the rest. */
const IGNORED_STRING = `${ESC}]9999;`;
const MAX_BACKLOG_ENTRIES = 8192;
const JOIN_BYTES = 1024;
/** Output that cannot be skipped is parsed in steps of about this, so no step holds up an echo for long. */
const STEP_BYTES = 128 * 1024;

/**
 * The screen model. Output is only queued here; the emulator runs when someone looks or the queue is full.
 * Plain output that would scroll out of the history before anyone looked is never parsed at all.
 */
export class Screen {
  private backlog: Entry[] = [];
  private tail = '';
  private loaded: Emulator | undefined;
  private readonly firstSize: Size;
  private readonly maxBacklogBytes: number;
  private intricateBytes = 0;
  private backlogBytes = 0;
  /** Bytes written so far. */
  private offset = 0;

  constructor(
    public size: Size,
    private readonly historyLines: number,
  ) {
    this.firstSize = size;
    this.maxBacklogBytes = Math.min(16 * 1024 * 1024, 256 * 1024 + historyLines * 300);
  }

  /** The end of the output, if that is the middle of an escape sequence or a character. The emulator has not seen it. */
  get unfinished(): Buffer {
    return Buffer.from(this.tail, 'latin1');
  }

  /** The emulator, brought up to date. */
  get emulator(): Emulator {
    return this.catchUp();
  }

  catchUp(): Emulator {
    this.skipScrolledAway();
    return this.parse(this.backlog.length);
  }

  /** Returns the queries that end in this output. */
  write(output: Buffer): Query[] {
    const all = this.tail + output.toString('latin1');
    this.offset += output.length;
    const cut = all.length - unfinishedLength(all);
    const text = all.slice(0, cut);
    this.tail = all.slice(cut);
    const queries = isPlain(text) ? this.queuePlain(text) : this.queueIntricate(text, this.offset - all.length);
    if (this.tail.length > MAX_UNFINISHED_BYTES) {
      this.queue({ text: CANCEL, plain: false });
      this.tail = IGNORED_STRING + (this.tail.endsWith(ESC) ? ESC : '');
    }
    return queries;
  }

  resize(size: Size): void {
    if (size.cols === this.size.cols && size.rows === this.size.rows) return;
    this.size = size;
    this.queue({ text: '', plain: false, size });
    this.digest();
  }

  /** What a terminal would have answered at that point of the output. */
  answer(query: Query): string {
    if (query.reply === undefined) this.parse(this.backlog.findIndex((entry) => entry.query === query) + 1);
    return query.reply ?? '';
  }

  private queuePlain(text: string): Query[] {
    this.queue({ text, plain: true });
    return [];
  }

  private queueIntricate(text: string, offset: number): Query[] {
    const queries: Query[] = [];
    let done = 0;
    for (const found of findQueries(text)) {
      const query = { start: offset + found.index, end: offset + found.index + found.text.length, kind: found.kind };
      this.queue({ text: text.slice(done, found.index), plain: false });
      this.queue({ text: found.text, plain: false, query });
      queries.push(query);
      done = found.index + found.text.length;
    }
    this.queue({ text: text.slice(done), plain: false });
    return queries;
  }

  private queue(entry: Entry): void {
    const last = this.backlog.at(-1);
    const joinable = (one: Entry): boolean => !one.query && !one.size && one.text.length < JOIN_BYTES;
    if (last && joinable(last) && joinable(entry) && last.plain === entry.plain) last.text += entry.text;
    else this.backlog.push(entry);
    this.count(entry, 1);
  }

  private count({ text, plain }: Entry, sign: 1 | -1): void {
    this.backlogBytes += sign * text.length;
    if (!plain) this.intricateBytes += sign * text.length;
  }

  /** Keeps the queue within its bounds. Call it after each `write`, once the output has been passed on. */
  digest(): void {
    if (this.intricateBytes > STEP_BYTES || this.backlog.length > MAX_BACKLOG_ENTRIES) this.parse(this.backlog.length);
    if (this.backlogBytes <= this.maxBacklogBytes) return;
    this.skipScrolledAway();
    while (this.backlogBytes > this.maxBacklogBytes - STEP_BYTES) this.parse(1);
  }

  /** Feeds the emulator the first `count` entries. */
  private parse(count: number): Emulator {
    this.loaded ??= new Emulator(this.firstSize, this.historyLines);
    const emulator = this.loaded;
    for (const entry of this.backlog.splice(0, count)) {
      this.count(entry, -1);
      if (entry.size) emulator.resize(entry.size);
      const reply = emulator.feed(Buffer.from(entry.text, 'latin1'));
      if (entry.query) entry.query.reply = entry.query.kind.answer?.(entry.text, emulator) ?? reply;
    }
    return emulator;
  }

  /** Drops plain output that is followed by enough plain lines to push it, and all it overwrote, out of the history. */
  private skipScrolledAway(): void {
    const firstPlain = this.backlog.findLastIndex(({ plain }) => !plain) + 1;
    let missing = this.historyLines + 2 * this.size.rows;
    let index = this.backlog.length;
    while (missing > 0 && index > firstPlain) missing -= countLines(this.backlog[--index]?.text ?? '');
    // The skip ends at the start of a line, because only there is the cursor's column known.
    const lastIndex = this.backlog.findLastIndex(({ text }, at) => at < index && text.includes('\r\n'));
    const last = this.backlog[lastIndex];
    if (!last || lastIndex < firstPlain) return;
    const emulator = this.parse(firstPlain);
    if (emulator.hasScrollRegion()) return;

    const skipped = this.backlog.splice(0, lastIndex - firstPlain + 1);
    for (const entry of skipped) this.count(entry, -1);
    const cut = last.text.lastIndexOf('\r\n');
    const pen = penAfter([...skipped.slice(0, -1).map(({ text }) => text), last.text.slice(0, cut)]);
    emulator.feed(Buffer.from(pen + last.text.slice(cut), 'latin1'));
  }
}

function countLines(text: string): number {
  let lines = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}
