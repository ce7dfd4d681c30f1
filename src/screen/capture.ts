import type { Emulator } from './emulator';
import { drawLines } from './rows';

/** History and the visible screen as a person would copy them, without the empty rows at the end. */
export function captureLines(emulator: Emulator, ansi = false): string[] {
  const { page, normalPage, onAlternateScreen, rows } = emulator;
  const detail = ansi ? 'styles' : 'text';
  const lines = onAlternateScreen
    ? [...emulator.historyAnd(normalPage.ybase, detail), ...drawLines(emulator, page, detail)]
    : emulator.historyAnd(page.ybase + rows, detail);
  return lines.slice(0, lines.findLastIndex((line) => line.trim() !== '') + 1);
}
