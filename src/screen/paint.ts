// Escape sequences that bring a real terminal into the emulator's state, and back out of it.
import type { Emulator, Page } from './emulator';
import { EXTRA_MODES } from './extras';
import { drawCells, drawLines, END_LINK, RESET_PEN, setLink, setPen } from './rows';
import { CSI, ESC } from './sequences';

const MOUSE_MODES = { none: undefined, x10: 9, vt200: 1000, drag: 1002, any: 1003 };
const PLAIN_CHARSET = `${ESC}(B${ESC})B\x0f`;

export function moveTo(x: number, y: number): string {
  return `${CSI}${y + 1};${x + 1}H`;
}

function setKeyboard([base, ...pushed]: readonly number[]): string {
  return (base ? `${CSI}=${base};1u` : '') + pushed.map((flags) => `${CSI}>${flags}u`).join('');
}

function resetKeyboard([base, ...pushed]: readonly number[]): string {
  return (pushed.length > 0 ? `${CSI}<${pushed.length}u` : '') + (base ? `${CSI}=0;1u` : '');
}

function atSavedCursor(page: Page): string {
  return moveTo(page.savedX, Math.max(0, page.savedY - page.ybase)) + setPen(page.savedCurAttrData);
}

/** Modes that change what the terminal sends and how it looks, but not where text goes. */
function setModes(emulator: Emulator): string {
  const { modes, extras } = emulator;
  const numbers = [
    modes.applicationCursorKeysMode && 1,
    modes.reverseWraparoundMode && 45,
    MOUSE_MODES[modes.mouseTrackingMode],
    modes.sendFocusMode && 1004,
    modes.bracketedPasteMode && 2004,
    ...extras.modes,
  ];
  return [
    ...numbers.filter(Boolean).map((mode) => `${CSI}?${mode}h`),
    ...[...extras.colours].map(([slot, colour]) => `${ESC}]${slot};${colour}${ESC}\\`),
    modes.applicationKeypadMode ? `${ESC}=` : '',
    extras.modifyOtherKeys ? `${CSI}>4;${extras.modifyOtherKeys}m` : '',
    extras.cursorShape ? `${CSI}${extras.cursorShape} q` : '',
    extras.title === undefined ? '' : `${ESC}]2;${extras.title.replace(/[\x00-\x1f\x7f-\x9f]/g, '')}${ESC}\\`,
    emulator.cursorHidden ? `${CSI}?25l` : '',
    setKeyboard(extras.keyboardStack),
  ].join('');
}

/** Makes text land where it is sent and look as it is written. `restoreCursor` undoes it. */
export function drawPlainly({ modes }: Emulator): string {
  return `${modes.originMode ? `${CSI}?6l` : ''}${CSI}4l${CSI}?7l${PLAIN_CHARSET}${RESET_PEN}`;
}

/** Puts back the cursor and everything that decides how the next character is printed. */
export function restoreCursor(emulator: Emulator, onItsRow = false): string {
  const { page, modes, cols, pen } = emulator;
  const y = modes.originMode ? page.y - page.scrollTop : page.y;
  const row = page.lines.get(page.ybase + page.y);
  // Only printing into the last column leaves a terminal about to wrap.
  const lastCell = row?.getWidth(cols - 1) === 0 ? cols - 2 : cols - 1;
  const to = (x: number): string => (onItsRow ? `${CSI}${x + 1}G` : moveTo(x, y));
  const position = row && page.x >= cols ? to(lastCell) + drawCells(emulator, row, lastCell, cols) : to(page.x);
  const { drawing, shifted } = emulator.charsets;
  return [
    modes.originMode ? `${CSI}?6h` : '',
    `${CSI}?7${modes.wraparoundMode ? 'h' : 'l'}`,
    position,
    modes.insertMode ? `${CSI}4h` : '',
    drawing[0] ? `${ESC}(0` : '',
    drawing[1] ? `${ESC})0` : '',
    shifted ? '\x0e' : '',
    setPen(pen),
    pen.extended.urlId ? setLink(emulator, pen.extended.urlId) : '',
  ].join('');
}

export type Painting = 'history' | 'screen' | 'modes';

/** Draws on an empty screen with the cursor at home. History scrolls off the top into the terminal's own scrollback. */
export function paint(emulator: Emulator, what: Painting): string {
  const { page, normalPage, onAlternateScreen, extras } = emulator;
  const enterAlternate = `${setKeyboard(extras.keyboard.normal)}${CSI}?1049h${RESET_PEN}${CSI}H${CSI}2J`;
  if (what === 'modes') return (onAlternateScreen ? enterAlternate : '') + setModes(emulator);
  return [
    (what === 'history'
      ? emulator.historyAnd(normalPage.ybase + emulator.rows)
      : drawLines(emulator, normalPage, normalPage.ybase)
    ).join('\r\n'),
    onAlternateScreen ? atSavedCursor(normalPage) + enterAlternate + drawLines(emulator, page, 0).join('\r\n') : '',
    `${atSavedCursor(page)}${ESC}7${RESET_PEN}`,
    emulator.hasScrollRegion() ? `${CSI}${page.scrollTop + 1};${page.scrollBottom + 1}r` : '',
    setModes(emulator),
    restoreCursor(emulator),
  ].join('');
}

/** Scrolls what is above the cursor into the scrollback, and leaves an empty screen with the cursor at home. */
export function freshScreen(rows: number): string {
  return `\r${'\n'.repeat(rows - 1)}${CSI}H${CSI}J`;
}

function belowContent({ normalPage: page, rows }: Emulator, x: number, y: number): string {
  let last = rows - 1;
  while (
    last >= y &&
    !page.lines
      .get(page.ybase + last)
      ?.translateToString(true)
      .trim()
  )
    last--;
  if (last < y) return x > 0 ? '\r' : '';
  return `${last > y ? `${CSI}${last - y}B` : ''}\r\n`;
}

/** Hands a terminal that mirrors `emulator` back to the shell: every mode off, and the cursor on a free line. */
export function leave(emulator: Emulator): string {
  const { page, normalPage, onAlternateScreen, extras } = emulator;
  const [x, y] = onAlternateScreen
    ? [normalPage.savedX, Math.max(0, normalPage.savedY - normalPage.ybase)]
    : [page.x, page.y];
  const off = [1, 9, 45, 1000, 1002, 1003, 1004, 2004, 2026, 2048, ...EXTRA_MODES];
  const resetColour = (slot: string): string => `${ESC}]${slot.startsWith('4;') ? `10${slot}` : `1${slot}`}${ESC}\\`;
  return [
    emulator.hasScrollRegion() || emulator.modes.originMode ? `${CSI}?6l${CSI}r${moveTo(page.x, page.y)}` : '',
    onAlternateScreen ? `${resetKeyboard(extras.keyboard.alternate)}${CSI}?1049l` : '',
    onAlternateScreen && emulator.hasScrollRegion(normalPage) ? `${CSI}r${moveTo(x, y)}` : '',
    resetKeyboard(extras.keyboard.normal),
    ...off.map((mode) => `${CSI}?${mode}l`),
    ...[...extras.colours.keys()].map(resetColour),
    extras.modifyOtherKeys ? `${CSI}>4;0m` : '',
    extras.cursorShape ? `${CSI}0 q` : '',
    emulator.pen.extended.urlId ? END_LINK : '',
    `${ESC}>${CSI}4l${CSI}?7h${CSI}?25h${PLAIN_CHARSET}${RESET_PEN}`,
    belowContent(emulator, x, y),
  ].join('');
}
