import type { Emulator } from '../../src/screen/emulator';
import { setMode } from '../../src/screen/modes';
import { drawPlainly, restoreCursor } from '../../src/screen/paint';
import { drawRow } from '../../src/screen/rows';
import { CSI, ESC, moveTo, RESET_PEN } from '../../src/screen/sequences';
import { screenRow } from '../../src/screen/xterm';
import { printable } from '../../src/text/printable';
import { widthOf, wrap } from '../../src/text/width';
import type { Drawing, Layer } from './layer';

export function rowsOf(lines: readonly string[], cols: number): string[] {
  return lines.flatMap((line) => wrap(printable(line), Math.max(2, cols)));
}

/** Replaces each of these rows, reached from the cursor if `relative`, and puts the cursor back. */
function visit(model: Emulator, rows: [y: number, content: string][], relative: boolean): string {
  const step = (down: number): string => (down === 0 ? '' : `${CSI}${Math.abs(down)}${down < 0 ? 'A' : 'B'}`);
  const drawn = rows.map(([y, content]) => {
    const down = y - model.page.y;
    return relative ? `${step(down)}\r${CSI}K${content}${step(-down)}` : `${moveTo(0, y)}${CSI}K${content}`;
  });
  return drawPlainly(model) + drawn.join('') + restoreCursor(model, relative);
}

/**
 * A layer of lines in reverse video. If they do not all fit, the last are shown.
 *
 * Over a shell they stand next to the cursor and are reached from it. A resize moves such a screen's rows in
 * ways that differ between terminals, but rows next to the cursor stay next to it and out of the scrollback.
 * `placed` lines trust the terminal's state less: they are reached by their row numbers even so, and undo double width.
 */
export class Overlay implements Layer {
  constructor(
    private readonly lines: readonly string[],
    private readonly placed = false,
  ) {}

  draw(model: Emulator): Drawing {
    const { cols, rows, page, modes } = model;
    const texts = rowsOf(this.lines, cols).slice(-rows);
    const count = texts.length;
    const fitsBelow = page.y + count < rows;
    const flowing = !model.onAlternateScreen && !model.hasScrollRegion() && !modes.has('?6') && !modes.has('?69');
    const nearCursor = flowing && (fitsBelow || count <= page.y);
    const relative = nearCursor && !this.placed;
    const top = nearCursor ? page.y + (fitsBelow ? 1 : -count) : fitsBelow ? rows - count : 0;
    const singleWidth = this.placed ? `${ESC}#5` : '';
    const reversed = (text: string): string => `${singleWidth}${CSI}7m${text}${RESET_PEN}`;
    return {
      text: visit(
        model,
        texts.map((text, index) => [top + index, reversed(text)]),
        relative,
      ),
      erase: (now, resized) => {
        const height = texts.reduce((sum, text) => sum + Math.max(1, Math.ceil(widthOf(text) / now.cols)), 0);
        const first = relative ? now.page.y + (fitsBelow ? 1 : -height) : top;
        const hidden = (y: number): boolean => (resized && !relative) || (y >= first && y < first + height);
        const redrawn = [...Array(now.rows).keys()].filter(hidden).map((y): [number, string] => {
          const row = screenRow(now.page, y);
          return [y, row ? setMode('?7', true) + drawRow(now, row, 'cells') : ''];
        });
        return visit(now, redrawn, relative);
      },
    };
  }
}
