import type { Emulator } from './emulator';
import { drawRow } from './rows';
import { moveTo } from './sequences';
import { screenRow } from './xterm';

/** Draws what is on the screen, and sets no mode. Erasing each row leaves no trace of it. */
export function preview(emulator: Emulator): string {
  const { page, rows } = emulator;
  const drawn = Array.from({ length: rows }, (_, y) => {
    const row = screenRow(page, y);
    return row ? moveTo(0, y) + drawRow(emulator, row, 'cells') : '';
  });
  return drawn.join('') + moveTo(page.x, page.y);
}
