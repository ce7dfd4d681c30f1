import type { Size } from '../wire/terminal';
import { Backlog, type Mark, type Query } from './backlog';
import { isUnmodelled } from './effects';
import { Emulator } from './emulator';
import { leavesOpen } from './filter';
import { OUTPUT, penAfter } from './grammar';
import { withoutOverdrawn } from './overdraw';
import { questionIn } from './queries';
import { CANCEL, ST } from './sequences';
import { StandIn } from './stand-in';
import { isString, isTruncated, MAX_SEQUENCE_BYTES, type Sequence, type Token, Tokenizer, tokenize } from './tokenizer';

export type { Query };

const MAX_BACKLOG_ENTRIES = 8192;
/** V8 maps fresh memory for every string of 128 KiB or more. */
const PIECE_BYTES = 64 * 1024;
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
  private readonly backlog = new Backlog();
  private readonly tokenizer = new Tokenizer(OUTPUT);
  private leftOpen = false;
  private loaded: Emulator | undefined;
  private readonly firstSize: Size;
  private readonly maxBacklogBytes: number;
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
    return this.parse();
  }

  /** For when a burst is over. */
  settle(): void {
    this.catchUp();
    this.backlog.shrink();
  }

  /** Returns the queries that end in this output. */
  write(output: Buffer): Query[] {
    if (output.length <= PIECE_BYTES) return this.take(this.tokenizer.read(output));
    const queries: Query[] = [];
    for (let at = 0; at < output.length; at += PIECE_BYTES)
      queries.push(...this.write(output.subarray(at, at + PIECE_BYTES)));
    return queries;
  }

  /** As `write`, for a caller that has read the output with the `OUTPUT` grammar itself. */
  take(tokens: readonly Token[]): Query[] {
    const queries: Query[] = [];
    const parts: string[] = [];
    let plain = true;
    const queueParts = (mark?: Mark): void => {
      this.backlog.add(parts.splice(0), plain, mark);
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
    this.backlog.add([], false, { size });
    this.digest();
  }

  /** What a terminal would have answered at that point of the output. */
  answer(query: Query): string {
    if (query.reply === undefined) this.parse(this.backlog.entries.findIndex(({ mark }) => mark?.query === query) + 1);
    return query.reply ?? '';
  }

  /** Keeps the queue within its bounds. Call it after each `write`, once the output has been passed on. */
  digest(): void {
    const { backlog } = this;
    if (backlog.intricateBytes > STEP_BYTES || backlog.entries.length > MAX_BACKLOG_ENTRIES) this.parse();
    if (backlog.length <= this.maxBacklogBytes) return;
    this.skipScrolledAway();
    while (backlog.length > this.maxBacklogBytes - STEP_BYTES) this.parse(1);
  }

  /** Feeds the emulator the first `count` entries. */
  private parse(count = this.backlog.entries.length): Emulator {
    this.loaded ??= new Emulator(this.firstSize, this.historyLines);
    const emulator = this.loaded;
    const [entries, output] = this.backlog.take(count);
    let fed = 0;
    let end = 0;
    const feed = (): void => {
      const bytes = output.subarray(fed, end);
      fed = end;
      for (const part of bytes.length < OVERDRAW_BYTES ? [bytes] : withoutOverdrawn(bytes, emulator))
        emulator.feed(part);
    };
    for (const { bytes, mark } of entries) {
      end += bytes;
      if (mark || end - fed >= STEP_BYTES) feed();
      if (mark?.size) emulator.resize(mark.size);
      if (mark?.unmodelled) emulator.inexact = true;
      if (mark?.query) mark.query.reply = this.standIn.answer(mark.query.sequence, mark.query.subjects, emulator);
    }
    feed();
    return emulator;
  }

  /** Drops plain output that is followed by enough plain lines to push it, and all it overwrote, out of the history. */
  private skipScrolledAway(): void {
    const { entries, bytes } = this.backlog;
    const firstPlain = entries.findLastIndex(({ plain }) => !plain) + 1;
    let missing = this.historyLines + 2 * this.size.rows;
    if (bytes.length < missing) return;
    let index = entries.length;
    let start = bytes.length;
    const previous = (): Buffer => {
      const end = start;
      start -= entries[--index]?.bytes ?? 0;
      return bytes.subarray(start, end);
    };
    while (missing > 0 && index > firstPlain) missing -= countLines(previous());
    // The skip ends at the start of a line, because only there is the cursor's column known.
    let cut = -1;
    while (cut < 0 && index > firstPlain) cut = previous().lastIndexOf('\r\n');
    if (cut < 0) return;
    const keptBytes = (entries[index]?.bytes ?? 0) - cut;
    const emulator = this.parse(firstPlain);
    if (emulator.hasScrollRegion()) return;

    const [, skipped] = this.backlog.take(index - firstPlain + 1);
    emulator.feed(Buffer.from(penAfter(skipped.subarray(0, -keptBytes)), 'latin1'));
    emulator.feed(skipped.subarray(-keptBytes));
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

function countLines(bytes: Buffer): number {
  // A string is searched without leaving JavaScript for each line.
  const text = bytes.toString('latin1');
  let lines = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}
