// Rows of the emulator as text. xterm.js's serialize add-on drops links and underline styles and leaks
// its pen, and it cannot draw single rows in place, which layers need.
import { isDoubtful } from '../text/width';
import { bytesOf, Filter } from './filter';
import { EVERY_SEQUENCE } from './grammar';
import { CSI, ESC, osc, RESET_PEN, toColumn } from './sequences';
import { type Sequence, tokenize } from './tokenizer';
import type { Page, Pen, PromptMark, Row } from './xterm';

/** What drawing needs to know of the emulator. */
export interface Canvas {
  readonly cols: number;
  readonly rows: number;
  link(id: number): { id?: string; uri: string } | undefined;
}

/**
 * How much is drawn. `styles` adds colours and links to the `text`, and `marks` also erasures and a shell's marks.
 * `screen` is as `marks`, and puts each cell in its column even if the terminal has other widths for some characters.
 * `cells` is as `screen` without the marks, for a row that the terminal has had before.
 */
export type Detail = 'text' | 'styles' | 'marks' | 'screen' | 'cells';

const COLOUR_MASK = 0x3ffffff;
const HAS_EXTENDED = 0x10000000;
const UNDERLINE = 0x10000000;
const FG_STYLES = [
  [0x8000000, 1],
  [0x20000000, 5],
  [0x4000000, 7],
  [0x40000000, 8],
  [0x80000000, 9],
] as const;
const BG_STYLES = [
  [0x8000000, 2],
  [0x4000000, 3],
  [0x40000000, 53],
] as const;
const NOTHING_EXTENDED: Pen['extended'] = { _ext: 0, urlId: 0 };
export const END_LINK = osc('8;;');

function colourCodes(packed: number, base: 30 | 40 | 50): string {
  const mode = (packed >> 24) & 3;
  const index = packed & 0xff;
  if (mode === 0) return '';
  if (mode === 3) return `;${base + 8};2;${(packed >> 16) & 0xff};${(packed >> 8) & 0xff};${index}`;
  if (mode === 2 || base === 50) return `;${base + 8};5;${index}`;
  return `;${index < 8 ? base + index : base + 52 + index}`;
}

/** The parameters of SGR that set a pen from scratch, so that nothing depends on the pen before it. */
export function penCodes({ fg, bg, extended }: Pen): string {
  const underlineStyle = (extended._ext >> 26) & 7;
  const underlineColour = extended._ext & COLOUR_MASK;
  let codes = '0';
  for (const [bit, code] of FG_STYLES) if (fg & bit) codes += `;${code}`;
  for (const [bit, code] of BG_STYLES) if (bg & bit) codes += `;${code}`;
  if (fg & UNDERLINE) codes += underlineStyle > 1 ? `;4:${underlineStyle}` : ';4';
  if (underlineColour !== COLOUR_MASK) codes += colourCodes(underlineColour, 50);
  return codes + colourCodes(fg, 30) + colourCodes(bg, 40);
}

export function setPen(pen: Pen): string {
  return `${CSI}${penCodes(pen)}m`;
}

export function setLink(canvas: Canvas, id: number): string {
  const link = id ? canvas.link(id) : undefined;
  return link ? osc(`8;${link.id ? `id=${link.id}` : ''};${link.uri}`) : END_LINK;
}

/**
 * Draws a character that the terminal may think wider or narrower, without wrapping, and goes to the next cell.
 * The blanks before it wrap if that is due, and colour what a narrower character leaves free.
 */
function drawDoubtful(text: string, x: number, width: number, cols: number): string {
  const blanks = x === 0 || width > 1 ? ' '.repeat(width) + toColumn(x) : '';
  // No terminal gives a code point more than two cells. Without wrapping, some put a letter's marks on the cell before.
  const mayOverflow = x + 2 * text.length > cols && (text.length === 1 || /[\ud800-\udfff]|\ufe0f/.test(text));
  const drawn = mayOverflow ? `${CSI}?7l${text}${CSI}?7h` : text;
  return blanks + drawn + (x + width < cols ? toColumn(x + width) : '');
}

/** Some terminals begin a new row for a prompt's mark that is not in the first column. */
function marksOf({ marks, isWrapped }: Row): PromptMark[] {
  return (marks ?? [])
    .map(({ x, body }) => ({ x: body[0] === 'A' ? 0 : x, body }))
    .filter(({ body }) => !(isWrapped && body[0] === 'A'))
    .sort((one, other) => one.x - other.x);
}

/** Draws the cells from `from` up to `to`, starting and ending with the default pen. Wrapping must be on. */
export function drawCells(canvas: Canvas, row: Row, from: number, to: number, detail: Detail): string {
  const marks = row.marks && (detail === 'marks' || detail === 'screen') ? marksOf(row) : undefined;
  const byColumn = detail === 'screen' || detail === 'cells';
  const styled = detail !== 'text';
  let text = '';
  let pen: Pen = { fg: 0, bg: 0, extended: NOTHING_EXTENDED };
  for (let x = from; x < to; x += row.getWidth(x) || 1) {
    while (marks?.[0] && marks[0].x <= x) text += osc(`133;${marks.shift()?.body}`);
    const fg = row.getFg(x);
    const bg = row.getBg(x);
    const extended = (bg & HAS_EXTENDED && row._extendedAttrs[x]) || NOTHING_EXTENDED;
    if (styled && (fg !== pen.fg || bg !== pen.bg || extended !== pen.extended)) {
      if (extended.urlId !== pen.extended.urlId) text += setLink(canvas, extended.urlId);
      pen = { fg, bg, extended };
      text += setPen(pen);
    }
    const cell = row.getString(x) || ' ';
    text += byColumn && isDoubtful(cell) ? drawDoubtful(cell, x, row.getWidth(x) || 1, canvas.cols) : cell;
  }
  for (const { body } of marks ?? []) text += osc(`133;${body}`);
  return text + (pen.extended.urlId ? END_LINK : '') + (pen.fg || pen.bg ? RESET_PEN : '');
}

/** Draws a whole row. A run of erased cells at its end is erased again, not filled with spaces. */
export function drawRow(canvas: Canvas, row: Row, detail: Detail): string {
  const width = Math.min(row.length, canvas.cols);
  const used = Math.min(width, row.getTrimmedLength());
  const fill = row.getBg(width - 1) & COLOUR_MASK;
  let end = width;
  while (end > used && (row.getBg(end - 1) & COLOUR_MASK) === fill) end--;
  const cells = drawCells(canvas, row, 0, end, detail);
  if (end === width || detail === 'text' || detail === 'styles') return cells;
  if (fill) return `${cells}${CSI}0${colourCodes(fill, 40)}m${CSI}K${RESET_PEN}`;
  // Wrapping with a coloured pen makes a terminal fill the new row with that colour.
  return row.isWrapped ? `${cells}${CSI}K` : cells;
}

/** The cells of a row that the next one continues: all, but for a gap left by a wide character that did not fit. */
export function wrappedWidth(row: Row, next: Row, cols: number): number {
  const width = Math.min(row.length, cols);
  return next.getWidth(0) === 2 && row.getTrimmedLength() < width ? width - 1 : width;
}

/** Draws a row as a part of its line, and says whether the `next` row continues it. */
export function drawInLine(
  canvas: Canvas,
  row: Row | undefined,
  next: Row | undefined,
  detail: Detail,
): [drawn: string, continued: boolean] {
  if (!row) return ['', false];
  if (!next?.isWrapped || next.getTrimmedLength() === 0) return [drawRow(canvas, row, detail), false];
  const width = wrappedWidth(row, next, canvas.cols);
  const last = row.getString(width - 1) || (row.getWidth(width - 1) === 0 ? row.getString(width - 2) : '');
  // A wrap cannot be left to the terminal if it depends on a doubtful width.
  if (detail === 'screen' && (isDoubtful(last) || (width < canvas.cols && isDoubtful(next.getString(0)))))
    return [drawRow(canvas, row, detail), false];
  return [drawCells(canvas, row, 0, width, detail), true];
}

/** The rows of a page from `first` up to `last`, with wrapped rows joined into the lines that they were. */
export function drawLines(
  canvas: Canvas,
  page: Page,
  detail: Detail,
  first = page.ybase,
  last = page.ybase + canvas.rows,
): string[] {
  const lines: string[] = [];
  let line = '';
  for (let index = first; index < last; index++) {
    const next = index + 1 < last ? page.lines.get(index + 1) : undefined;
    // History is left free to wrap as the terminal likes.
    const own = detail === 'screen' && index < page.ybase ? 'marks' : detail;
    const [drawn, continued] = drawInLine(canvas, page.lines.get(index), next, own);
    if (!continued) lines.push(line + drawn);
    line = continued ? line + drawn : '';
  }
  return lines;
}

/** Whether it is a colour, a style or a link, and is spelt as hawser does. */
export function isStyle({ kind, body, ending, bytes }: Sequence): boolean {
  const style = (kind === 'csi' && /^[\d;:]*m$/.test(body)) || (kind === 'osc' && body.startsWith('8;'));
  return style && ending === 'complete' && (bytes === CSI + body || bytes === osc(body));
}

/** Takes from drawn text every sequence that `detail` does not have. */
export function reduceDetail(drawn: string, detail: Detail): string {
  if ((detail !== 'text' && detail !== 'styles') || !drawn.includes(ESC)) return drawn;
  const filter = new Filter([(sequence) => (detail === 'styles' && isStyle(sequence) ? sequence : undefined)]);
  return bytesOf(filter.apply(tokenize(Buffer.from(drawn), EVERY_SEQUENCE))).toString();
}
