// The one reader of escape sequences. It takes linear time and bounded memory, and gives the same tokens wherever
// its input is cut, except that a run of text may come in several pieces.
import { type Ending, type Grammar, RARE_BYTES, type SequenceKind, type State } from './grammar';

interface Span {
  /** As they came, in latin1. Of a sequence that is longer than the tokenizer's limit, only the first are kept. */
  bytes: string;
  /** Byte numbers in the stream. */
  start: number;
  end: number;
}

export interface Text extends Span {
  kind: 'text';
  /** It only prints, colours and moves down. Once it has scrolled away, its pen is all that is left of it. */
  plain: boolean;
}

export interface Sequence extends Span {
  kind: SequenceKind;
  /** What a terminal acts on: no introducer, no string terminator, and none of the bytes that it skips. */
  body: string;
  ending: Ending;
}

export type Token = Text | Sequence;

interface Open {
  state: State;
  start: number;
  bytes: string;
  bodyAt: number;
}

/** Above any query, title, link or notification. Only images and clipboards are longer. */
export const MAX_SEQUENCE_BYTES = 16 * 1024;
const PIECE_BYTES = 1024 * 1024;
const HALF_CHARACTER = /(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/;

export function isString({ kind }: { kind: Token['kind'] }): boolean {
  return kind === 'osc' || kind === 'dcs' || kind === 'apc' || kind === 'sos' || kind === 'name';
}

/** Whether the token was longer than the tokenizer's limit. */
export function isTruncated({ bytes, start, end }: Span): boolean {
  return bytes.length < end - start;
}

/** How many bytes at the end of `text` are the beginning of a UTF-8 character. */
export function halfCharacterLength(text: string): number {
  return text.charCodeAt(text.length - 1) < 0x80 ? 0 : (HALF_CHARACTER.exec(text.slice(-3))?.[0].length ?? 0);
}

function find(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.exec(text)?.index ?? text.length;
}

/** The first ESC that `run` does not take, or the end. */
function escapeAfter(run: RegExp | undefined, text: string, from: number): number {
  let at = text.indexOf('\x1b', from);
  while (run && at >= 0) {
    run.lastIndex = at;
    if (!run.test(text)) break;
    at = text.indexOf('\x1b', run.lastIndex);
  }
  return at < 0 ? text.length : at;
}

export class Tokenizer {
  private open: Open | undefined;
  /** The last bytes, if they mean nothing without the next. */
  private carry = '';

  /** `offset` is the number of the next byte to be read, not counting the carry. */
  constructor(
    private readonly grammar: Grammar,
    private readonly maxBytes = MAX_SEQUENCE_BYTES,
    private offset = 0,
  ) {}

  /** How many bytes it has been given. */
  get length(): number {
    return this.offset + this.carry.length;
  }

  /** All that it was given has come out as tokens. */
  get idle(): boolean {
    return !this.open && this.carry === '';
  }

  /** The sequence that has begun and not ended, as it would be if it were interrupted now. */
  get pending(): Sequence | undefined {
    return this.open && this.sequenceOf(this.open, 'interrupted', this.offset, 0);
  }

  /** Bytes that bring another reader to where this one is: in the middle of a sequence or a character, or nowhere. */
  get unfinished(): string {
    const { open } = this;
    if (!open || open.bytes.length === this.offset - open.start) return (open?.bytes ?? '') + this.carry;
    // No terminal acts on either of these, and they swallow the rest.
    return (isString(open.state) ? '\x1b]9999;' : '\x1b[??') + this.carry;
  }

  /** Returns the tokens that end in this piece. */
  read(piece: Buffer): Token[] {
    const letter = piece.length === 1 ? (piece[0] ?? 0) : 0;
    // The usual echo.
    if (letter >= 0x20 && letter < 0x7f && this.idle)
      return [
        { kind: 'text', bytes: String.fromCharCode(letter), start: this.offset, end: ++this.offset, plain: true },
      ];
    const all = this.carry + piece.toString('latin1');
    const half = this.grammar.wholeCharacters ? halfCharacterLength(all) : 0;
    const text = half > 0 ? all.slice(0, -half) : all;
    const tokens: Token[] = [];
    const usual = !RARE_BYTES.some((byte) => text.includes(byte));
    let at = 0;
    while (at < text.length) {
      const next = this.open ? this.readSequence(this.open, text, at, tokens) : this.readText(text, at, usual, tokens);
      // A sequence that neither ends nor takes a byte is waiting for the next piece.
      if (next === at && this.open) break;
      at = next;
    }
    this.carry = all.slice(at);
    this.offset += at;
    return tokens;
  }

  /** Takes what has come as all there is. */
  flush(): Token[] {
    const { open, carry, offset: start } = this;
    this.open = undefined;
    this.carry = '';
    this.offset += carry.length;
    if (!open) return carry ? [{ kind: 'text', bytes: carry, start, end: this.offset, plain: true }] : [];
    this.keep(open, carry);
    return [this.sequenceOf(open, 'interrupted', this.offset, 0)];
  }

  private readText(text: string, from: number, usual: boolean, tokens: Token[]): number {
    const { notPlain, notText, plainRun, textRun } = this.grammar;
    const plainEnd = usual ? escapeAfter(plainRun, text, from) : find(notPlain, text, from);
    const at = usual ? escapeAfter(textRun, text, plainEnd) : find(notText, text, plainEnd);
    const start = this.offset + at;
    if (at > from)
      tokens.push({
        kind: 'text',
        bytes: text.slice(from, at),
        start: this.offset + from,
        end: start,
        plain: plainEnd === at,
      });
    if (at === text.length) return at;
    const bytes = text.slice(at, at + (text[at] === '\xc2' ? 2 : 1));
    const state = this.grammar.opening(bytes);
    if (state) this.open = { state, start, bytes, bodyAt: bytes.length };
    else tokens.push({ kind: 'control', bytes, start, end: start + bytes.length, body: bytes, ending: 'complete' });
    return at + bytes.length;
  }

  private readSequence(open: Open, text: string, from: number, tokens: Token[]): number {
    const { pattern, outcomes, kind } = open.state;
    pattern.lastIndex = from;
    const match = pattern.exec(text);
    const outcome = (match && outcomes[match.indexOf(match[0], 1) - 1]) ?? 'wait';
    const last = outcome === 'wait' || outcome === 'interrupted' ? 0 : (match?.[0].length ?? 0);
    const at = (match?.index ?? text.length) + last;
    this.keep(open, text.slice(from, at));
    if (typeof outcome === 'object') {
      if (outcome.kind !== kind) open.bodyAt = open.bytes.length;
      open.state = outcome;
    } else if (outcome !== 'wait') {
      this.open = undefined;
      tokens.push(this.orText(this.sequenceOf(open, outcome, this.offset + at, last)));
    }
    return at;
  }

  private keep(open: Open, bytes: string): void {
    open.bytes += bytes.slice(0, this.maxBytes - open.bytes.length);
  }

  private sequenceOf({ state, start, bytes, bodyAt }: Open, ending: Ending, end: number, last: number): Sequence {
    const body = isString(state)
      ? bytes.slice(bodyAt, end - start - last).replace(/[\x00-\x1f\x7f]+/g, '')
      : bytes.slice(bodyAt).replace(/[^ -~]+/g, '');
    return { kind: state.kind, bytes, start, end, body, ending };
  }

  /** A sequence that was cut in two is text if it would have been so in one piece. */
  private orText(sequence: Sequence): Token {
    const { bytes, start, end } = sequence;
    if (start >= this.offset || find(this.grammar.notText, bytes, 0) === 0) return sequence;
    return { kind: 'text', bytes, start, end, plain: find(this.grammar.notPlain, bytes, 0) > 0 };
  }
}

/** The tokens of bytes that are all there is. Nothing is truncated. */
export function* tokenize(bytes: Buffer, grammar: Grammar, offset = 0): Generator<Token> {
  const tokenizer = new Tokenizer(grammar, Number.POSITIVE_INFINITY, offset);
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield* tokenizer.read(bytes.subarray(at, at + PIECE_BYTES));
  yield* tokenizer.flush();
}
