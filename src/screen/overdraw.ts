// A program that redraws its lines in place writes mostly frames that nobody will look at. Following only the
// cursor through them is many times cheaper than emulating them, and shows which frames leave nothing behind.
import { cellsOf, extendCluster } from '../text/width';
import type { Emulator } from './emulator';
import { penAfter } from './grammar';
import { moveTo } from './sequences';
import { screenRow } from './xterm';

const [LF, CR, ESCAPE] = [0x0a, 0x0d, 0x1b];
const [BRACKET, QUESTION, SEMICOLON, COLON, ZERO] = [0x5b, 0x3f, 0x3b, 0x3a, 0x30];
const [UP, DOWN, FORWARD, NEXT_LINE, PREVIOUS_LINE, COLUMN, POSITION] = [0x41, 0x42, 0x43, 0x45, 0x46, 0x47, 0x48];
const [ERASE_BELOW, ERASE_LINE, SET, RESET, STYLE] = [0x4a, 0x4b, 0x68, 0x6c, 0x6d];
/** The cursor's visibility and synchronized output, which frames often switch. */
const FRAME_MODES = [25, 2026];
const MAX_NUMBER = 9999;
const NONE = 2 ** 31 - 1;

const CELLS = new Uint8Array(0x10000);

/** For a code point of three bytes. One without width may still widen the one before it. */
function mostCells(code: number): number {
  CELLS[code] = cellsOf(extendCluster(code, 0)) || 1;
  return CELLS[code] ?? 2;
}

/** The offset after the colour or style sequence at `from`, or `from` if that is another. */
function afterStyle(output: Buffer, from: number): number {
  const last = output.length - 1;
  let at = from + 2;
  if (at > last || output[from + 1] !== BRACKET) return from;
  let byte = output[at] ?? 0;
  while (byte >= ZERO && byte <= SEMICOLON && at < last) byte = output[++at] ?? 0;
  return byte === STYLE ? at + 1 : from;
}

/** Follows output for as long as it does nothing but print within rows, erase, colour, and move without scrolling. */
class Pass {
  /** The cursor is in this column or before it. */
  private x: number;
  private y: number;
  /** The last offset at which the cursor was in the first column, and on which row. */
  private startAt = 0;
  private startY = 0;
  /** The cursor has got here from that start by printing alone. */
  private solid = false;
  /** For each row, the latest start from which on the output alone decides what the row holds. */
  readonly neededAt: Int32Array;
  readonly neededY: Int32Array;
  switchesModes = false;

  constructor(private readonly emulator: Emulator) {
    this.x = emulator.page.x;
    this.y = emulator.page.y;
    this.neededAt = new Int32Array(emulator.rows).fill(NONE);
    this.neededY = new Int32Array(emulator.rows);
  }

  run(output: Buffer): void {
    for (let at = 0; at >= 0 && at < output.length; ) {
      if (this.x === 0) {
        this.startAt = at;
        this.startY = this.y;
        this.solid = true;
      }
      const byte = output[at] ?? 0;
      if (byte === ESCAPE) at = this.sequence(output, at);
      else if (byte >= 0x20) at = this.text(output, at);
      else if (byte === CR) at = this.move(0, this.y, at + 1);
      else
        at =
          byte === LF && this.y < this.neededAt.length - 1 && this.isPlainRow(this.y + 1)
            ? this.move(this.x, this.y + 1, at + 1)
            : -1;
    }
  }

  /** A line feed or an erasure takes a wrap or a prompt's mark from a row, so leaving one out would show. */
  private isPlainRow(y: number): boolean {
    if (this.neededAt[y] !== NONE) return true;
    const row = screenRow(this.emulator.page, y);
    return row !== undefined && !row.isWrapped && !row.marks;
  }

  private move(x: number, y: number, next: number): number {
    this.x = x;
    this.y = Math.max(0, Math.min(this.neededAt.length - 1, y));
    this.solid = false;
    return next;
  }

  private change(y: number, wholly: boolean): boolean {
    if (!this.isPlainRow(y)) return false;
    if (!wholly && this.neededAt[y] !== NONE) return true;
    this.neededAt[y] = this.startAt;
    this.neededY[y] = this.startY;
    return true;
  }

  /** Like `sequence`, it returns the offset after what it has taken, or -1 if it cannot follow. */
  private text(output: Buffer, from: number): number {
    let { x } = this;
    let at = from;
    for (const end = output.length; at < end; ) {
      const byte = output[at] ?? 0;
      if (byte < 0x7f) {
        if (byte < 0x20) {
          const next = byte === ESCAPE ? afterStyle(output, at) : at;
          if (next === at) break;
          at = next;
        } else {
          x++;
          at++;
        }
      } else if (byte >> 4 === 0xe && at + 3 <= end) {
        const second = (output[at + 1] ?? 0) ^ 0x80;
        const third = (output[at + 2] ?? 0) ^ 0x80;
        if ((second | third) > 0x3f) return -1;
        const code = ((byte & 0xf) << 12) | (second << 6) | third;
        x += CELLS[code] || mostCells(code);
        at += 3;
      } else {
        const length = byte < 0xe0 ? 2 : 4;
        if (byte < 0xc2 || byte > 0xf4 || at + length > end || (byte === 0xc2 && (output[at + 1] ?? 0) < 0xa0))
          return -1;
        for (const last = at + length; ++at < last; ) if ((output[at] ?? 0) >> 6 !== 2) return -1;
        x += length >> 1;
      }
    }
    this.x = x;
    return x <= this.emulator.cols && this.change(this.y, false) ? at : -1;
  }

  private sequence(output: Buffer, from: number): number {
    if (output[from + 1] !== BRACKET) return -1;
    const isPrivate = output[from + 2] === QUESTION;
    let at = from + (isPrivate ? 3 : 2);
    let first = 0;
    let last = 0;
    let separators = 0;
    let byte = output[at++] ?? 0;
    for (; byte >= ZERO && byte <= SEMICOLON; byte = output[at++] ?? 0) {
      if (byte < COLON) last = Math.min(MAX_NUMBER, last * 10 + byte - ZERO);
      else last = 0;
      if (byte >= COLON) separators += byte === SEMICOLON ? 1 : 2;
      if (separators === 0) first = last;
    }
    const isFrameMode = isPrivate && separators === 0 && FRAME_MODES.includes(first) && output[from + 3] !== ZERO;
    if (isFrameMode) this.switchesModes = true;
    if (isPrivate) return isFrameMode && (byte === SET || byte === RESET) ? at : -1;
    if (byte === STYLE) return at;
    if (byte === POSITION && separators < 2)
      return this.move(separators === 0 ? 0 : (last || 1) - 1, (first || 1) - 1, at);
    return separators === 0 ? this.act(byte, first, at) : -1;
  }

  private act(final: number, number: number, next: number): number {
    const { x, y } = this;
    const count = number || 1;
    if (final === UP || final === PREVIOUS_LINE) return this.move(final === UP ? x : 0, y - count, next);
    if (final === DOWN || final === NEXT_LINE) return this.move(final === DOWN ? x : 0, y + count, next);
    if (final === COLUMN || final === FORWARD) return this.move(final === COLUMN ? count - 1 : x + count, y, next);
    if (final === ERASE_LINE) return this.change(y, number === 2 || (number === 0 && this.solid)) ? next : -1;
    if (final !== ERASE_BELOW || number !== 0) return -1;
    for (let row = y; row < this.neededAt.length; row++) if (!this.change(row, row > y || this.solid)) return -1;
    return next;
  }
}

/** Output that leaves the emulator just as `output` would, but without frames that later ones wholly replace. */
export function withoutOverdrawn(output: Buffer, emulator: Emulator): Buffer[] {
  if (emulator.hasScrollRegion() || emulator.modes.has('4') || emulator.modes.has('?69')) return [output];
  const pass = new Pass(emulator);
  pass.run(output);
  const cut = Math.min(...pass.neededAt);
  if (cut === 0 || cut === NONE) return [output];
  const skipped = output.subarray(0, cut);
  const modes = FRAME_MODES.map((mode) => {
    const at = pass.switchesModes ? skipped.lastIndexOf(`\x1b[?${mode}`) : -1;
    return at < 0 ? '' : skipped.toString('latin1', at, at + `\x1b[?${mode}h`.length);
  });
  const cursor = moveTo(0, pass.neededY[pass.neededAt.indexOf(cut)] ?? 0);
  return [Buffer.from(penAfter(skipped) + modes.join('') + cursor, 'latin1'), output.subarray(cut)];
}
