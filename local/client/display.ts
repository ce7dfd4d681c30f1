import { DRAW_PLAINLY, freshScreen, leave, moveTo, restoreCursor, restoreRow } from '../../src/screen/paint';
import { RESET_PEN } from '../../src/screen/rows';
import { Screen } from '../../src/screen/screen';
import { CANCEL, CSI } from '../../src/screen/sequences';
import { printable } from '../../src/text/printable';
import { pad, wrap } from '../../src/text/width';
import type { Size } from '../../src/wire/terminal';

const NOTHING = Buffer.alloc(0);
const SAVE_TITLE = `${CSI}22;0t`;
const RESTORE_TITLE = `${CSI}23;0t`;

/**
 * The user's screen. Output passes through unchanged while a model of its own follows along, so that hawser
 * can lay lines over any program, take them away without a trace, and undo every mode when it leaves.
 */
export class Display {
  private screen: Screen;
  private lines: string[] = [];
  private covered: number[] = [];

  constructor(
    private readonly put: (data: Buffer | string) => void,
    size: Size,
  ) {
    this.screen = new Screen(size, 0);
    put(SAVE_TITLE + freshScreen(size.rows));
  }

  write(output: Buffer): void {
    if (this.lines.length === 0) {
      this.put(output);
      this.screen.write(output);
    } else {
      const before = this.uncover();
      this.screen.write(output);
      // One write, so that the lines do not flicker.
      this.put(Buffer.concat([before, output, this.screen.unfinished.length === 0 ? this.cover() : NOTHING]));
    }
    this.screen.digest();
  }

  /** Lays these lines over the screen, in place of any before. */
  overlay(lines: readonly string[]): void {
    if (lines.join('\n') === this.lines.join('\n') && (lines.length === 0 || this.covered.length > 0)) return;
    this.lines = [...lines];
    this.put(Buffer.concat([this.uncover(), this.cover()]));
  }

  resize(size: Size): void {
    this.screen.resize(size);
    if (this.covered.length === 0) return;
    // The terminal has moved the covered rows to who knows where.
    this.covered = Array.from({ length: size.rows }, (_, y) => y);
    this.put(Buffer.concat([this.uncover(), this.cover()]));
  }

  /** Ends the current picture with a line that stays in the scrollback, and starts an empty screen. */
  startOver(line: string): void {
    const { size } = this.screen;
    this.put(`${this.parting()}${CSI}7m${printable(line)}${RESET_PEN}\r\n${freshScreen(size.rows)}`);
    this.screen = new Screen(size, 0);
  }

  close(): void {
    this.put(this.parting() + RESTORE_TITLE);
  }

  private parting(): string {
    this.put(this.uncover());
    return (this.screen.unfinished.length > 0 ? CANCEL : '') + leave(this.screen.emulator);
  }

  /** Writes a sequence of hawser's own, even if the session is in the middle of one. */
  interject(sequence: string): void {
    this.put(this.between(sequence));
  }

  private between(sequence: string): Buffer {
    const { unfinished } = this.screen;
    return Buffer.concat([Buffer.from(unfinished.length === 0 ? sequence : CANCEL + sequence), unfinished]);
  }

  /** The lines go at the bottom, unless that would hide what is being typed. */
  private cover(): Buffer {
    if (this.lines.length === 0) return NOTHING;
    const { emulator } = this.screen;
    const { cols, rows, page } = emulator;
    const texts = this.lines.flatMap((line) => wrap(printable(line), Math.max(2, cols - 1))).slice(-rows);
    const top = page.y < rows - texts.length ? rows - texts.length : 0;
    const drawn = texts.map((text, index) => `${moveTo(0, top + index)}${CSI}7m${pad(text, cols)}${RESET_PEN}`);
    // Half a character that is cut off may leave a mark at the cursor.
    this.covered = [
      ...texts.map((_, index) => top + index),
      ...((this.screen.unfinished[0] ?? 0) > 0x7f ? [page.y] : []),
    ];
    return this.between(`${DRAW_PLAINLY}${CSI}?7l${drawn.join('')}${restoreCursor(emulator)}`);
  }

  private uncover(): Buffer {
    if (this.covered.length === 0) return NOTHING;
    const { emulator } = this.screen;
    const rows = this.covered.splice(0).map((y) => restoreRow(emulator, y));
    return this.between(DRAW_PLAINLY + rows.join('') + restoreCursor(emulator));
  }
}
