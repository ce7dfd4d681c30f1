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
/** Plain text of this length is queued apart from its neighbours, so that it can be skipped without them. */
const OWN_ENTRY_BYTES = 2048;
/** As it stands inside text. Any other spelling is a token, and gets a mark. */
const SCROLL_REGION = /\x1b\[[\d;:]{1,64}r/;
const MAX_PLAIN_SEQUENCE_BYTES = 67;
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
    const only = tokens.length === 1 ? tokens[0] : undefined;
    if (only?.kind === 'text') {
      this.leftOpen = leavesOpen(only);
      this.backlog.add([only.bytes], only.plain);
      return queries;
    }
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
        const alone = token.plain && token.bytes.length >= OWN_ENTRY_BYTES;
        if (alone && !plain) queueParts();
        parts.push(token.bytes);
        plain &&= token.plain;
        if (alone) queueParts();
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
      else if (token.kind === 'csi' && /[rs]$/.test(token.body)) queueParts({ margins: true });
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
    if (backlog.intricateBytes > STEP_BYTES || backlog.entries.length > MAX_BACKLOG_ENTRIES) this.catchUp();
    if (backlog.length <= this.maxBacklogBytes) return;
    this.skipScrolledAway();
    while (backlog.length > this.maxBacklogBytes - STEP_BYTES) {
      const [first] = backlog.entries;
      if (first?.plain && first.bytes > STEP_BYTES) backlog.splitFirst(boundaryNear(backlog.bytes, STEP_BYTES));
      this.parse(1);
    }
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

  /** Of each stretch of plain output, drops what later lines of it push out of the history, with all that it overwrote. */
  private skipScrolledAway(): void {
    const { backlog } = this;
    let { rows } = this.loaded ?? this.firstSize;
    let at = 0;
    let doubtful = this.loaded?.hasScrollRegion();
    for (const entry of [...backlog.entries]) {
      const bytes = backlog.bytes.subarray(at, at + entry.bytes);
      const cut = entry.plain ? startOfLastLines(bytes, this.historyLines + 2 * rows) : 0;
      rows = entry.mark?.size?.rows ?? rows;
      if (!entry.plain && entry !== backlog.entries.at(-1)) doubtful ||= entry.mark?.margins || maySetRegion(bytes);
      if (cut > 0 && doubtful) {
        doubtful = this.parse(backlog.entries.indexOf(entry)).hasScrollRegion();
        at = 0;
      }
      const pen = cut > 0 && !doubtful ? penAfter(bytes.subarray(0, cut)) : undefined;
      if (pen !== undefined && pen.length < cut) backlog.replace(entry, at, cut, pen);
      at += entry.bytes;
    }
  }
}

function maySetRegion(output: Buffer): boolean {
  // A long stretch is left to the emulator, and only if something after it can be skipped.
  return output.length > PIECE_BYTES || SCROLL_REGION.test(output.toString('latin1'));
}

/** Where a line's end comes before so many more, or 0. Only at the start of a line is the cursor's column known. */
function startOfLastLines(plain: Buffer, lines: number): number {
  if (plain.length < lines) return 0;
  let at = plain.length;
  for (let missing = lines; missing > 0 && at > 0; missing--) at = plain.lastIndexOf(0x0a, at - 1);
  return at < 2 ? 0 : Math.max(0, plain.lastIndexOf('\r\n', at - 2));
}

/** The last place up to `at` that is inside no character or sequence of plain output. */
function boundaryNear(plain: Buffer, at: number): number {
  const last = plain.subarray(at - MAX_PLAIN_SEQUENCE_BYTES, at).lastIndexOf(0x1b);
  if (last >= 0) return at - MAX_PLAIN_SEQUENCE_BYTES + last;
  return [at, at - 1, at - 2].find((place) => ((plain[place] ?? 0) & 0xc0) !== 0x80) ?? at - 3;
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
