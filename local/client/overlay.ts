import type { Emulator } from '../../src/screen/emulator';
import { drawPlainly, moveTo, restoreCursor } from '../../src/screen/paint';
import { drawRow, RESET_PEN } from '../../src/screen/rows';
import { CSI } from '../../src/screen/sequences';
import { printable } from '../../src/text/printable';
import { widthOf, wrap } from '../../src/text/width';

/**
 * Lines of hawser's own, laid over a screen that `emulator` mirrors.
 *
 * Over a shell they stand next to the cursor and are reached from it. A resize moves such a screen's rows in
 * ways that differ between terminals, but rows next to the cursor stay next to it and out of the scrollback.
 */
export class Overlay {
  private readonly texts: string[];
  private readonly relative: boolean;
  /** The first row, counted from the cursor's if `relative`. */
  private readonly top: number;

  constructor(
    emulator: Emulator,
    lines: readonly string[],
    private readonly cutCharacter: boolean,
  ) {
    const { cols, rows, page } = emulator;
    this.texts = lines.flatMap((line) => wrap(printable(line), Math.max(2, cols))).slice(-rows);
    const count = this.texts.length;
    const fitsBelow = page.y + count < rows;
    const flowing = !emulator.onAlternateScreen && !emulator.hasScrollRegion() && !emulator.modes.originMode;
    this.relative = flowing && (fitsBelow || count <= page.y);
    if (this.relative) this.top = fitsBelow ? 1 : -count;
    else this.top = fitsBelow ? rows - count : 0;
  }

  draw(emulator: Emulator): string {
    const first = this.top + (this.relative ? emulator.page.y : 0);
    return this.visit(
      emulator,
      this.texts.map((text, index) => [first + index, `${CSI}7m${text}${RESET_PEN}`]),
    );
  }

  /** Draws again what the lines hide, even if the window has been `resized` since. */
  erase(emulator: Emulator, resized: boolean): string {
    const { cols, rows, page } = emulator;
    const count = this.texts.reduce((sum, text) => sum + Math.max(1, Math.ceil(widthOf(text) / cols)), 0);
    const first = this.relative ? page.y + (this.top < 0 ? -count : 1) : this.top;
    const hidden = (y: number): boolean => (resized && !this.relative) || (y >= first && y < first + count);
    // The cursor's own row may bear the mark of half a character that the lines cut off.
    const redrawn = Array.from({ length: rows }, (_, y) => y).filter(
      (y) => hidden(y) || (y === page.y && this.cutCharacter),
    );
    return this.visit(
      emulator,
      redrawn.map((y) => {
        const row = page.lines.get(page.ybase + y);
        return [y, row ? drawRow(emulator, row) : ''];
      }),
    );
  }

  /** Replaces each of these rows, and puts the cursor back. */
  private visit(emulator: Emulator, rows: [y: number, content: string][]): string {
    const step = (down: number): string => (down === 0 ? '' : `${CSI}${Math.abs(down)}${down < 0 ? 'A' : 'B'}`);
    const drawn = rows.map(([y, content]) => {
      const down = y - emulator.page.y;
      return this.relative ? `${step(down)}\r${CSI}K${content}${step(-down)}` : `${moveTo(0, y)}${CSI}K${content}`;
    });
    return drawPlainly(emulator) + drawn.join('') + restoreCursor(emulator, this.relative);
  }
}
