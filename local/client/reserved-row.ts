// Keeps a session out of the terminal's last row. The rows above it are a scroll region, which terminals still
// scroll into their history, and whatever would reach beyond it is rewritten.
import { bytesOf, csiInPlaceOf, Filter } from '../../src/screen/filter';
import { INPUT } from '../../src/screen/grammar';
import { modeChangeIn } from '../../src/screen/modes';
import { CSI, ESC } from '../../src/screen/sequences';
import { type Sequence, type Token, tokenize } from '../../src/screen/tokenizer';
import { type Size, withoutLastRow } from '../../src/wire/terminal';

function numbersOf({ body }: Sequence): number[] {
  return body
    .slice(0, -1)
    .split(';')
    .map((part) => Number.parseInt(part, 10) || 0);
}

/** Makes what a terminal of `whole` size says about its size and cursor agree with the session's. */
export function withSessionSize(reports: string, whole: Size): string {
  const { rows } = withoutLastRow(whole);
  const lower = (pixels = 0): number => Math.round((pixels * rows) / whole.rows);
  const rule = (sequence: Sequence): Sequence => {
    if (sequence.kind !== 'csi' || !/^[\d;]+[tR]$/.test(sequence.body)) return sequence;
    const [code = 0, height, width, pixels, across] = numbersOf(sequence);
    if (sequence.body.endsWith('R')) return code > rows ? csiInPlaceOf(sequence, `${rows};${height}R`) : sequence;
    if (code === 4) return csiInPlaceOf(sequence, `4;${lower(height)};${width}t`);
    if (code === 48) return csiInPlaceOf(sequence, `48;${rows};${width};${lower(pixels)};${across ?? 0}t`);
    return code === 8 || (code === 9 && height === whole.rows)
      ? csiInPlaceOf(sequence, `${code};${rows};${width}t`)
      : sequence;
  };
  return bytesOf(new Filter([rule]).apply(tokenize(Buffer.from(reports, 'latin1'), INPUT))).toString('latin1');
}

/** Rewrites output for a terminal that has one row more than the session. */
export class ReservedRow {
  private top = 1;
  private bottom: number;

  constructor(private readonly rows: number) {
    this.bottom = rows;
  }

  /** While it is, line feeds and wrapping cannot reach the last row. */
  get regionEndsAtBottom(): boolean {
    return this.bottom === this.rows;
  }

  /** The tokens must have been read with the `MOVES` grammar. */
  confine(tokens: readonly Token[]): Buffer {
    return bytesOf(tokens.map((token) => (token.kind === 'text' ? token : { ...token, bytes: this.rewrite(token) })));
  }

  private get region(): string {
    return `${CSI}${this.top};${this.bottom}r`;
  }

  private rewrite(sequence: Sequence): string {
    const { kind, body, bytes } = sequence;
    const { rows } = this;
    const names = modeChangeIn(sequence)?.names ?? [];
    const softReset = kind === 'csi' && body === '!p';
    if (softReset || (kind === 'esc' && (body === 'c' || body === '#8'))) {
      [this.top, this.bottom] = [1, rows];
      // The test pattern fills the last row too, from where a clear could take it into the history.
      const blank = body === '#8' ? `${CSI}${rows + 1}H${CSI}2K` : '';
      return bytes + (softReset ? `${ESC}7${this.region}${ESC}8` : blank + this.region);
    }
    if (names.includes('?3')) return bytes + this.region;
    // Some terminals have a region for each screen.
    if (body.endsWith('h') && names.some((name) => ['?47', '?1047', '?1049'].includes(name)))
      return `${bytes}${ESC}7${this.region}${ESC}8`;
    if (kind !== 'csi' || !/^[\d;:]*[Hfdr]$/.test(body)) return bytes;
    const [first = 0, second = 0] = numbersOf(sequence);
    if (!body.endsWith('r')) return first > rows ? `${CSI}${rows}${body.replace(/^[\d:]*/, '')}` : bytes;
    const [top, bottom] = [first || 1, Math.min(second || rows, rows)];
    if (top >= bottom) return '';
    [this.top, this.bottom] = [top, bottom];
    return this.region;
  }
}
