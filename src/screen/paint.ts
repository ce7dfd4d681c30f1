// Escape sequences that bring a real terminal into the emulator's state, and back out of it.
import { DESIGNATORS, PLAIN_CHARSETS, usualTabStops } from './cursor';
import type { Emulator } from './emulator';
import type { Extras, Titles } from './extras';
import { setMode } from './modes';
import { drawCells, drawLines, END_LINK, setLink, setPen } from './rows';
import { CSI, ESC, moveTo, osc, RESET_PEN, toColumn } from './sequences';
import { type Charsets, type Page, screenRow } from './xterm';

const SHIFTS = ['\x0f', '\x0e', `${ESC}n`, `${ESC}o`];
const PLAIN_CHARSET = `${ESC}(B${ESC})B\x0f`;

function setKeyboard([base, ...pushed]: readonly number[]): string {
  return (base ? `${CSI}=${base};1u` : '') + pushed.map((flags) => `${CSI}>${flags}u`).join('');
}

function resetKeyboard([base, ...pushed]: readonly number[]): string {
  return (pushed.length > 0 ? `${CSI}<${pushed.length}u` : '') + (base ? `${CSI}=0;1u` : '');
}

function changeCharsets(from: Charsets, { designated, level }: Charsets): string {
  const designations = designated.map((final, at) =>
    final === from.designated[at] ? '' : ESC + DESIGNATORS[at] + final,
  );
  return designations.join('') + (level === from.level ? '' : SHIFTS[level]);
}

/** Has the terminal save what the page has saved, by the sequence `save`, and leaves it plain again. */
function saveCursor({ saved }: Page, save: string): string {
  if (!saved) return moveTo(0, 0) + save;
  const { x, y, pen, origin, charsets } = saved;
  return [
    origin ? setMode('?6', true) : '',
    moveTo(x, y) + setPen(pen) + changeCharsets(PLAIN_CHARSETS, charsets),
    save,
    RESET_PEN + changeCharsets(charsets, PLAIN_CHARSETS),
    origin ? setMode('?6', false) : '',
  ].join('');
}

/** Moves the cursor along its row. */
function setTabStops(stops: Iterable<number>, cols: number): string {
  return `${CSI}3g${[...stops].map((x) => (x < cols ? `${toColumn(x)}${ESC}H` : '')).join('')}`;
}

/** The saved titles come too, because the program will take them back. */
function setTitles({ savedTitles, titles }: Extras): string {
  const set = ({ window, icon }: Titles): string =>
    [icon, window].map((title, index) => (title === undefined ? '' : osc(`${index + 1};${title}`))).join('');
  return savedTitles.map((saved) => `${set(saved)}${CSI}22;${saved.which}t`).join('') + set(titles);
}

/** All that changes what the terminal sends and how it looks, but not where text goes. */
function setModes({ modes, extras }: Emulator): string {
  return [
    modes.paint(),
    extras.colours.paint(),
    extras.modifyOtherKeys ? `${CSI}>4;${extras.modifyOtherKeys}m` : '',
    extras.cursorShape ? `${CSI}${extras.cursorShape} q` : '',
    setTitles(extras),
    extras.directory === undefined ? '' : osc(`7;${extras.directory}`),
    extras.pointer === undefined ? '' : osc(`22;${extras.pointer}`),
    extras.progress === undefined ? '' : osc(`9;${extras.progress}`),
    setKeyboard(extras.keyboardStack),
  ].join('');
}

/** Makes text land where it is sent, without wrapping, and look as it is written. `restoreCursor` undoes it. */
export function drawPlainly({ modes, pen }: Emulator): string {
  return [
    modes.has('?6') ? setMode('?6', false) : '',
    modes.has('?69') ? setMode('?69', false) : '',
    pen.extended.urlId ? END_LINK : '',
    setMode('4', false) + setMode('?7', false) + PLAIN_CHARSET + RESET_PEN,
  ].join('');
}

/** It moves the cursor. */
export function setRegion({ page }: Emulator): string {
  return `${CSI}${page.scrollTop + 1};${page.scrollBottom + 1}r`;
}

/** Puts back the cursor and everything that decides how the next character is printed. */
export function restoreCursor(emulator: Emulator, onItsRow = false): string {
  const { page, modes, margins, cols, pen } = emulator;
  const [left, top] = modes.has('?6') ? [margins.left, page.scrollTop] : [0, 0];
  const to = (x: number): string => (onItsRow ? toColumn(x) : moveTo(x - left, page.y - top));
  // Only printing into the last column leaves a terminal about to wrap.
  const end = margins.wrapPending ? margins.right + 1 : cols;
  const row = margins.wrapPending || page.x >= cols ? screenRow(page, page.y) : undefined;
  const lastCell = row?.getWidth(end - 1) === 0 ? end - 2 : end - 1;
  return [
    modes.has('?69') ? setMode('?69', true) : '',
    margins.narrow ? `${CSI}${margins.left + 1};${margins.right + 1}s` : '',
    modes.has('?6') ? setMode('?6', true) : '',
    setMode('?7', modes.has('?7')),
    row ? to(lastCell) + drawCells(emulator, row, lastCell, end, 'styles') : to(page.x),
    modes.has('4') ? setMode('4', true) : '',
    changeCharsets(PLAIN_CHARSETS, emulator.cursor.charsets),
    setPen(pen),
    pen.extended.urlId ? setLink(emulator, pen.extended.urlId) : '',
  ].join('');
}

export type Painting = 'history' | 'screen' | 'modes';

/** Draws on an empty screen with the cursor at home. History scrolls off the top into the terminal's own scrollback. */
export function paint(emulator: Emulator, what: Painting): string {
  const { page, normalPage, onAlternateScreen, extras, cursor, cols, rows } = emulator;
  const enterAlternate = setKeyboard(extras.keyboard.normal) + setMode('?1049', true);
  const clear = `${RESET_PEN}${CSI}H${CSI}2J`;
  const tabStops = cursor.tabStops ? `${setTabStops(cursor.tabStops, cols)}\r` : '';
  if (what === 'modes') return tabStops + (onAlternateScreen ? enterAlternate + clear : '') + setModes(emulator);
  const normal =
    what === 'history'
      ? emulator.historyAnd(normalPage.ybase + rows, 'screen')
      : drawLines(emulator, normalPage, 'screen');
  return [
    normal.join('\r\n'),
    onAlternateScreen
      ? saveCursor(normalPage, enterAlternate) + clear + drawLines(emulator, page, 'screen').join('\r\n')
      : '',
    tabStops,
    saveCursor(page, `${ESC}7`),
    page.scrollTop > 0 || page.scrollBottom < rows - 1 ? setRegion(emulator) : '',
    setModes(emulator),
    restoreCursor(emulator),
  ].join('');
}

/** Draws every row again in a terminal that has the emulator's modes already. Nothing scrolls. */
export function repaint(emulator: Emulator): string {
  // Clearing the whole screen at once would put it into the history of some terminals.
  const cleared = Array.from({ length: emulator.rows }, (_, y) => `${moveTo(0, y)}${CSI}2K`).join('');
  const rows = drawLines(emulator, emulator.page, 'screen').join('\r\n');
  return `${drawPlainly(emulator)}${CSI}r${cleared}${CSI}H${setMode('?7', true)}${rows}${setRegion(emulator)}${restoreCursor(emulator)}`;
}

/** Scrolls what is above the cursor into the scrollback, and leaves an empty screen with the cursor at home. */
export function freshScreen(rows: number): string {
  return `\r${'\n'.repeat(rows - 1)}${CSI}H${CSI}J`;
}

function belowContent({ normalPage: page, rows }: Emulator, y: number): string {
  let last = rows - 1;
  while (last >= y && !screenRow(page, last)?.translateToString(true).trim()) last--;
  if (last < y) return '\r';
  return `${last > y ? `${CSI}${last - y}B` : ''}\r\n`;
}

/** Hands a terminal that mirrors `emulator` back to the shell: every mode off, and the cursor on a free line. */
export function leave(emulator: Emulator): string {
  const { page, normalPage, onAlternateScreen, extras, modes, cursor, cols } = emulator;
  const saved = onAlternateScreen ? normalPage.saved : undefined;
  const y = onAlternateScreen ? (saved?.y ?? 0) : page.y;
  const confined = emulator.hasScrollRegion() || modes.has('?6') || saved?.origin;
  return [
    onAlternateScreen ? resetKeyboard(extras.keyboard.alternate) : '',
    // Some terminals have a region for each screen.
    onAlternateScreen && confined ? `${CSI}r` : '',
    onAlternateScreen ? setMode('?1049', false) : '',
    resetKeyboard(extras.keyboard.normal),
    modes.leave(),
    confined ? `${setMode('?6', false)}${CSI}r${moveTo(0, y)}` : '',
    extras.colours.leave(),
    extras.modifyOtherKeys ? `${CSI}>4;0m` : '',
    extras.cursorShape ? `${CSI}0 q` : '',
    extras.pointer === undefined ? '' : osc('22;'),
    extras.progress === undefined ? '' : osc('9;4;0'),
    cursor.tabStops ? setTabStops(usualTabStops(cols), cols) : '',
    emulator.pen.extended.urlId ? END_LINK : '',
    changeCharsets(saved?.charsets ?? cursor.charsets, PLAIN_CHARSETS) + PLAIN_CHARSET + RESET_PEN,
    belowContent(emulator, y),
  ].join('');
}
