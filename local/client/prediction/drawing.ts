// Between the screen model and the engine's lines.
import type { Emulator } from '../../../src/screen/emulator';
import { drawCells, drawRow, penCodes, setPen } from '../../../src/screen/rows';
import { CSI, RESET_PEN, toColumn } from '../../../src/screen/sequences';
import { type Pen, type Row, screenRow } from '../../../src/screen/xterm';
import { isDoubtful } from '../../../src/text/width';
import type { Drawing } from '../layer';
import type { View } from './engine';
import type { Cell, Line } from './line';

const PLAIN: Cell = { text: ' ', pen: '0', faint: false };
/** Dim, bright black, or a grey of the palette. */
const FAINT = /^0;(?:2|90|38;5;(?:8|23[6-9]|24[0-6]))(?:;|$)/;

function cellAt(row: Row, x: number): Cell {
  const text = row.getWidth(x) === 0 ? '' : row.getString(x) || ' ';
  if (row.getFg(x) === 0 && row.getBg(x) === 0) return text === ' ' ? PLAIN : { ...PLAIN, text };
  const cell = row.loadCell(x, { content: 0, fg: 0, bg: 0, extended: { _ext: 0, urlId: 0 } });
  const pen = penCodes(cell);
  return { text, pen, faint: FAINT.test(pen) || isGrey(cell) };
}

function isGrey({ fg }: Pen): boolean {
  const [red, green, blue] = [(fg >> 16) & 0xff, (fg >> 8) & 0xff, fg & 0xff];
  return ((fg >> 24) & 3) === 3 && red === green && green === blue && red > 0x30 && red < 0xa0;
}

/** The cursor's row, if text can be drawn there and taken away by moving along it alone. */
function cursorRow({ page, modes, cursor, margins, pen, cols }: Emulator): Row | undefined {
  const { designated, level } = cursor.charsets;
  const simple = !modes.has('?6') && !modes.has('4') && designated[level] === 'B' && !pen.extended.urlId;
  return simple && page.x < cols && !margins.narrow ? screenRow(page, page.y) : undefined;
}

export function viewOf(model: Emulator): View {
  const { page, modes, cols } = model;
  const row = modes.has('?25') ? cursorRow(model) : undefined;
  const cells = row && Array.from({ length: cols }, (_, x) => cellAt(row, x));
  return { line: cells && { cells, x: page.x, y: page.y, pen: penCodes(model.pen) }, editing: modes.has('?2004') };
}

/** Moves are relative, because the terminal may have other widths for what stands earlier in the row. */
function step(from: number, to: number): string {
  return from === to ? '' : `${CSI}${Math.abs(to - from)}${to < from ? 'D' : 'C'}`;
}

function isSafe(text: string): boolean {
  return !isDoubtful(text) && !/^\p{M}/u.test(text);
}

/** Puts cells back as they were. Those that hold nothing are erased, for a space would be copied with the line. */
function restoreCells(model: Emulator, row: Row, from: number, to: number): string {
  let text = RESET_PEN;
  for (let x = from; x < to; x += row.getWidth(x) || 1) {
    const erased = `${CSI}${cellAt(row, x).pen}m${CSI}X${RESET_PEN}${step(x, x + 1)}`;
    text += row.getString(x) ? drawCells(model, row, x, x + 1, 'styles') : erased;
  }
  return text;
}

/** Draws where a predicted line differs from the model's, and leaves the cursor at the predicted place. */
export function drawLine(model: Emulator, line: Line, underlined: boolean): Drawing | undefined {
  const { page } = model;
  const row = cursorRow(model);
  if (!row || page.y !== line.y || line.cells.length !== model.cols) return undefined;
  const differs = ({ text, faint }: Cell, x: number): boolean => {
    const real = cellAt(row, x);
    return text !== real.text || (real.faint && !faint && x < line.x && text !== ' ');
  };
  // The host knows better what follows the cursor once its own has got there.
  const cells = line.cells.slice(0, page.x === line.x ? line.x : -1);
  let from = cells.findIndex(differs);
  let to = cells.findLastIndex(differs) + 1;
  if (from < 0 && page.x === line.x) return undefined;
  if (from < 0) [from, to] = [page.x, page.x];
  while (from > 0 && from < to && (row.getWidth(from) === 0 || line.cells[from]?.text === '')) from--;
  while (from < to && (row.getWidth(to) === 0 || line.cells[to]?.text === '')) to++;
  const crossed = (x: number): boolean => x >= Math.min(from, page.x, line.x) && x < Math.max(to, page.x, line.x);
  if (to >= model.cols || line.cells.some(({ text }, x) => crossed(x) && !(isSafe(text) && isSafe(row.getString(x)))))
    return undefined;
  let text = step(page.x, from);
  let pen = '';
  for (const [offset, cell] of line.cells.slice(from, to).entries()) {
    const wanted = `${CSI}${cell.pen}${underlined && from + offset < line.x ? ';4' : ''}m`;
    text += (wanted === pen ? '' : wanted) + cell.text;
    pen = wanted;
  }
  return {
    text: text + step(to, line.x) + setPen(model.pen),
    erase: (now, resized) => {
      const current = screenRow(now.page, now.page.y) ?? row;
      const whole = (): string => `\r${RESET_PEN}${drawRow(now, current, 'cells')}${CSI}K${toColumn(now.page.x)}`;
      const cells = (): string => step(line.x, from) + restoreCells(now, row, from, to) + step(to, now.page.x);
      return (resized ? whole() : cells()) + setPen(now.pen);
    },
  };
}
