// The cursor's row, and what a line editor would make of it for a key.
import { isDoubtful, widthOf } from '../../../src/text/width';

export interface Cell {
  /** Empty for the second half of a wide character. */
  text: string;
  /** The parameters of SGR. */
  pen: string;
  /** Dim or grey, as shells draw a suggestion. */
  faint: boolean;
}

export interface Line {
  cells: readonly Cell[];
  x: number;
  y: number;
  /** What the terminal would print the next character with. */
  pen: string;
}

export type Edit = { kind: 'insert'; text: string } | { kind: 'backspace' | 'left' | 'right' };

const EDITS: Record<string, Edit> = {
  '\x7f': { kind: 'backspace' },
  '\b': { kind: 'backspace' },
  '\x1b[D': { kind: 'left' },
  '\x1b[C': { kind: 'right' },
};
/** The edge of a pane or a box. */
const BORDER = /[│┃║]/;

/** What a key does, if that can be foreseen. */
export function editOf(key: string): Edit | undefined {
  if (Object.hasOwn(EDITS, key)) return EDITS[key];
  return /^\P{C}$/u.test(key) && widthOf(key) > 0 && !isDoubtful(key) ? { kind: 'insert', text: key } : undefined;
}

export function textBeforeCursor({ cells, x }: Line): string {
  const before = cells.slice(0, x).map(({ text }) => text);
  return before.slice(before.findLastIndex((text) => BORDER.test(text)) + 1).join('');
}

export function hasSuggestion({ cells, x }: Line): boolean {
  const first = cells.slice(x, x + 2).find(({ text }) => text !== ' ');
  return first?.faint === true && cells[x - 1]?.faint !== true;
}

/** Where the text that moves with an edit ends. A prompt on the right, or another pane, lies beyond a gap or a border. */
function endOfText({ cells, x }: Line): number {
  const isGap = (at: number): boolean => cells[at]?.text === ' ' && /^[ │┃║]$/.test(cells[at + 1]?.text ?? ' ');
  let end = x;
  while (end < cells.length && !isGap(end) && !BORDER.test(cells[end]?.text ?? '')) end++;
  return end;
}

function blanks({ cells }: Line, like: number, count: number): Cell[] {
  return Array(count).fill({ text: ' ', pen: cells[like]?.pen ?? '0', faint: false });
}

function insert(line: Line, text: string): Line | undefined {
  const { cells, x } = line;
  const left = cells[cells[x - 1]?.text === '' ? x - 2 : x - 1];
  const pen = left && left.text !== ' ' && text !== ' ' ? left.pen : line.pen;
  const typed = [text, ''].slice(0, widthOf(text)).map((part) => ({ text: part, pen, faint: false }));
  const end = endOfText(line);
  const suggested = hasSuggestion(line);
  const last = suggested ? Math.max(end, x + typed.length) : end + typed.length;
  // Terminals and programs disagree about the last column, and text that reaches it wraps.
  if (last >= cells.length - 1 || cells.slice(end, last + 1).some((cell) => cell.text !== ' ')) return undefined;
  let rest = cells.slice(x, end);
  if (suggested)
    rest = cells[x]?.text === text ? rest.slice(typed.length) : blanks(line, last, last - x - typed.length);
  return { ...line, x: x + typed.length, cells: [...cells.slice(0, x), ...typed, ...rest, ...cells.slice(last)] };
}

/** The line after an edit, unless that depends on the program. The cursor does not go left of `floor`. */
export function applyEdit(line: Line, edit: Edit, floor: number): Line | undefined {
  const { cells, x } = line;
  if (edit.kind === 'insert') return insert(line, edit.text);
  const end = endOfText(line);
  if (edit.kind === 'right') {
    const next = x + (cells[x + 1]?.text === '' ? 2 : 1);
    return x < end && next < cells.length - 1 && !hasSuggestion(line) ? { ...line, x: next } : undefined;
  }
  const before = x - (cells[x - 1]?.text === '' ? 2 : 1);
  if (before < floor || BORDER.test(cells[before]?.text ?? '')) return undefined;
  if (edit.kind === 'left') return { ...line, x: before };
  if (end >= cells.length - 1) return undefined;
  // What was suggested for the longer text is likely to be suggested again.
  const removed = cells.slice(before, x);
  const changed = hasSuggestion(line)
    ? [...removed.map((cell) => ({ ...cell, pen: cells[end - 1]?.pen ?? '0', faint: true })), ...cells.slice(x, end)]
    : [...cells.slice(x, end), ...blanks(line, end, removed.length)];
  return { ...line, x: before, cells: [...cells.slice(0, before), ...changed, ...cells.slice(end)] };
}
