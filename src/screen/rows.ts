// Rows of the emulator as text. xterm.js's serialize add-on drops links and underline styles and leaks
// its pen, and it cannot draw single rows in place, which the status line needs.
import type { Emulator, Page, Pen, Row } from './emulator';
import { CSI, ESC } from './sequences';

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
const NOTHING_EXTENDED: Pen['extended'] = { underlineStyle: 0, underlineColor: 0, urlId: 0 };
export const RESET_PEN = `${CSI}0m`;
export const END_LINK = `${ESC}]8;;${ESC}\\`;

function colourCodes(packed: number, base: 30 | 40 | 50): string {
  const mode = (packed >> 24) & 3;
  const index = packed & 0xff;
  if (mode === 0) return '';
  if (mode === 3) return `;${base + 8};2;${(packed >> 16) & 0xff};${(packed >> 8) & 0xff};${index}`;
  if (mode === 2 || base === 50) return `;${base + 8};5;${index}`;
  return `;${index < 8 ? base + index : base + 52 + index}`;
}

/** Sets a pen from scratch, so that nothing depends on the pen before it. */
export function setPen({ fg, bg, extended }: Pen): string {
  const { underlineStyle, underlineColor, urlId } = bg & HAS_EXTENDED ? extended : NOTHING_EXTENDED;
  let codes = '0';
  for (const [bit, code] of FG_STYLES) if (fg & bit) codes += `;${code}`;
  for (const [bit, code] of BG_STYLES) if (bg & bit) codes += `;${code}`;
  // xterm.js reports every link as dashed.
  if (fg & UNDERLINE) codes += underlineStyle > 1 && !urlId ? `;4:${underlineStyle}` : ';4';
  if (fg & UNDERLINE && underlineColor !== COLOUR_MASK) codes += colourCodes(underlineColor, 50);
  return `${CSI}${codes}${colourCodes(fg, 30)}${colourCodes(bg, 40)}m`;
}

export function setLink(emulator: Emulator, id: number): string {
  const link = id ? emulator.link(id) : undefined;
  return link ? `${ESC}]8;${link.id ? `id=${link.id}` : ''};${link.uri}${ESC}\\` : END_LINK;
}

/** Draws the cells from `from` up to `to`, starting and ending with the default pen. */
export function drawCells(emulator: Emulator, row: Row, from: number, to: number): string {
  let text = '';
  let pen: Pen = { fg: 0, bg: 0, extended: NOTHING_EXTENDED };
  for (let x = from; x < to; x += row.getWidth(x) || 1) {
    const fg = row.getFg(x);
    const bg = row.getBg(x);
    const extended = (bg & HAS_EXTENDED && row._extendedAttrs[x]) || NOTHING_EXTENDED;
    if (fg !== pen.fg || bg !== pen.bg || extended !== pen.extended) {
      if (extended.urlId !== pen.extended.urlId) text += setLink(emulator, extended.urlId);
      pen = { fg, bg, extended };
      text += setPen(pen);
    }
    text += row.getString(x) || ' ';
  }
  return text + (pen.extended.urlId ? END_LINK : '') + (pen.fg || pen.bg ? RESET_PEN : '');
}

/** Draws a whole row. A run of erased cells at its end is erased again, not filled with spaces. */
export function drawRow(emulator: Emulator, row: Row): string {
  const width = Math.min(row.length, emulator.cols);
  const used = Math.min(width, row.getTrimmedLength());
  const fill = row.getBg(width - 1) & COLOUR_MASK;
  let end = width;
  while (end > used && (row.getBg(end - 1) & COLOUR_MASK) === fill) end--;
  const cells = drawCells(emulator, row, 0, end);
  if (end === width) return cells;
  if (fill) return `${cells}${CSI}0${colourCodes(fill, 40)}m${CSI}K${RESET_PEN}`;
  // Wrapping with a coloured pen makes a terminal fill the new row with that colour.
  return row.isWrapped ? `${cells}${CSI}K` : cells;
}

/** The cells of a row that the next one continues: all, but for a gap left by a wide character that did not fit. */
function wrappedWidth(row: Row, next: Row, cols: number): number {
  const width = Math.min(row.length, cols);
  return next.getWidth(0) === 2 && row.getTrimmedLength() < width ? width - 1 : width;
}

/** Draws the row at `index` as a part of its line, and says whether the next row, if before `last`, continues it. */
export function drawInLine(
  emulator: Emulator,
  page: Page,
  index: number,
  last = page.lines.length,
): [drawn: string, continued: boolean] {
  const row = page.lines.get(index);
  const next = index + 1 < last ? page.lines.get(index + 1) : undefined;
  if (!row) return ['', false];
  if (!next?.isWrapped || next.getTrimmedLength() === 0) return [drawRow(emulator, row), false];
  return [drawCells(emulator, row, 0, wrappedWidth(row, next, emulator.cols)), true];
}

/** The rows of a page from `first` up to `last`, with wrapped rows joined into the lines that they were. */
export function drawLines(emulator: Emulator, page: Page, first: number, last = page.ybase + emulator.rows): string[] {
  const lines: string[] = [];
  let line = '';
  for (let index = first; index < last; index++) {
    const [drawn, continued] = drawInLine(emulator, page, index, last);
    if (!continued) lines.push(line + drawn);
    line = continued ? line + drawn : '';
  }
  return lines;
}

const ERASE = /\x1b\[K/g;
const STYLE = /\x1b\[[\d;:]*[mK]|\x1b\]8;[^\x1b]*\x1b\\/g;

/** History and the visible screen as a person would copy them, without the empty rows at the end. */
export function captureLines(emulator: Emulator, ansi = false): string[] {
  const { page, normalPage, onAlternateScreen, rows } = emulator;
  const drawn = onAlternateScreen
    ? [...emulator.historyAnd(normalPage.ybase), ...drawLines(emulator, page, 0)]
    : emulator.historyAnd(page.ybase + rows);
  const lines = drawn.map((line) => line.replace(ansi ? ERASE : STYLE, ''));
  return lines.slice(0, lines.findLastIndex((line) => line.trim() !== '') + 1);
}
