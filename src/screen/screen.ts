import type { Size } from '../wire/terminal';
import { isUnmodelled } from './effects';
import { Emulator } from './emulator';
import { leavesOpen } from './filter';
import { OUTPUT, penAfter } from './grammar';
import { withoutOverdrawn } from './overdraw';
import { questionIn } from './queries';
import { CANCEL, ST } from './sequences';
import { StandIn } from './stand-in';
import { isString, isTruncated, MAX_SEQUENCE_BYTES, type Sequence, type Token, Tokenizer, tokenize } from './tokenizer';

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

type Entry = { text: string; plain: boolean; query?: Query; size?: Size; unmodelled?: boolean };

const MAX_BACKLOG_ENTRIES = 8192;
const JOIN_BYTES = 1024;
/** Less than this holds too few frames to be worth looking for overdrawn ones. */
const OVERDRAW_BYTES = 4096;
/** Output that cannot be skipped is parsed in steps of about this, so no step holds up an echo for long. */
const STEP_BYTES = 128 * 1024;

/** What the emulator is given of a sequence. It never stays in the middle of one, and has no use for long ones. */
function forEmulator(sequence: Sequence): string {
  const { kind, bytes, ending } = sequence;
  if (isTruncated(sequence) || bytes.length > MAX_SEQUENCE_BYTES || (isString(sequence) && kind !== 'osc')) return '';
  if (!leavesOpen(sequence)) return bytes;
  return bytes + (kind === 'osc' && ending === 'interrupted' ? ST : CANCEL);
}

/**
 * The screen model. Output is only queued here; the emulator runs when someone looks or the queue is full.
 * Plain output that would scroll out of the history before anyone looked is never parsed at all, nor are frames
 * that later ones draw over.
 */
export class Screen {
  private backlog: Entry[] = [];
  private readonly tokenizer = new Tokenizer(OUTPUT);
  private leftOpen = false;
  private loaded: Emulator | undefined;
  private readonly firstSize: Size;
  private readonly maxBacklogBytes: number;
  private intricateBytes = 0;
  private backlogBytes = 0;
  readonly standIn = new StandIn();
  /** Is shown each sequence that does more than draw, at once. The emulator gets there later, if ever. */
  onSequence: ((sequence: Sequence) => void) | undefined;

  constructor(
    public size: Size,
    private readonly historyLines: number,
  ) {
    this.firstSize = size;
    this.standIn.measure(size);
    this.maxBacklogBytes = Math.min(16 * 1024 * 1024, 256 * 1024 + historyLines * 300);
  }

  /** The end of the output, if that is the middle of an escape sequence or a character. The emulator has not seen it. */
  get unfinished(): Buffer {
    return Buffer.from(this.tokenizer.unfinished, 'latin1');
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
    return this.take(this.tokenizer.read(output));
  }

  /** As `write`, for a caller that has read the output with the `OUTPUT` grammar itself. */
  take(tokens: readonly Token[]): Query[] {
    const queries: Query[] = [];
    const parts: string[] = [];
    let plain = true;
    const queueParts = (last?: Partial<Entry>): void => {
      this.queue({ text: parts.splice(0).join(''), plain, ...last });
      plain = true;
    };
    for (const token of tokens) {
      const interrupts = this.leftOpen;
      this.leftOpen = leavesOpen(token);
      if (token.kind === 'text') {
        parts.push(token.bytes);
        plain &&= token.plain;
        continue;
      }
      this.standIn.watch(token);
      this.onSequence?.(token);
      parts.push(forEmulator(token));
      plain &&= token.body === '\x07';
      const subjects = questionIn(token);
      const query = subjects && { sequence: token, subjects, interrupts };
      if (query) queries.push(query);
      if (query || isUnmodelled(token)) queueParts({ query, unmodelled: !query });
    }
    if (parts.length > 0) queueParts();
    return queries;
  }

  resize(size: Size): void {
    const same = size.cols === this.size.cols && size.rows === this.size.rows;
    this.size = size;
    this.standIn.measure(size);
    if (same) return;
    this.queue({ text: '', plain: false, size });
    this.digest();
  }

  /** What a terminal would have answered at that point of the output. */
  answer(query: Query): string {
    if (query.reply === undefined) this.parse(this.backlog.findIndex((entry) => entry.query === query) + 1);
    return query.reply ?? '';
  }

  private queue(entry: Entry): void {
    const last = this.backlog.at(-1);
    const joinable = (one: Entry): boolean =>
      !one.query && !one.size && !one.unmodelled && one.text.length < JOIN_BYTES;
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
    let text = '';
    const feed = (): void => {
      const parts = text.length < OVERDRAW_BYTES ? [Buffer.from(text, 'latin1')] : withoutOverdrawn(text, emulator);
      for (const part of parts) emulator.feed(part);
      text = '';
    };
    for (const entry of this.backlog.splice(0, count)) {
      this.count(entry, -1);
      if (entry.size) feed();
      if (entry.size) emulator.resize(entry.size);
      text += entry.text;
      if (entry.unmodelled || entry.query || text.length >= STEP_BYTES) feed();
      if (entry.unmodelled) emulator.inexact = true;
      if (entry.query) entry.query.reply = this.standIn.answer(entry.query.sequence, entry.query.subjects, emulator);
    }
    feed();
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

/** The queries in old output that begins at byte number `offset`. They have had their answers. */
export function answeredQueries(output: Buffer, offset: number): Query[] {
  const queries: Query[] = [];
  let interrupts = false;
  for (const sequence of tokenize(output, OUTPUT, offset)) {
    if (sequence.kind !== 'text' && questionIn(sequence))
      queries.push({ sequence, subjects: [], interrupts, reply: '' });
    interrupts = leavesOpen(sequence);
  }
  return queries;
}

function countLines(text: string): number {
  let lines = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}
