import { freshScreen, leave } from '../../src/screen/paint';
import { RESET_PEN } from '../../src/screen/rows';
import { Screen } from '../../src/screen/screen';
import { CANCEL, CSI } from '../../src/screen/sequences';
import { printable } from '../../src/text/printable';
import type { Size } from '../../src/wire/terminal';
import { Overlay } from './overlay';

const NOTHING = Buffer.alloc(0);
/** A window that grows takes rows back from the scrollback, and the model must have them too. */
const HISTORY_ROWS = 200;
const SAVE_TITLE = `${CSI}22;0t`;
const RESTORE_TITLE = `${CSI}23;0t`;

/**
 * The user's screen. Output passes through unchanged while a model of its own follows along, so that hawser
 * can lay lines over any program, take them away without a trace, and undo every mode when it leaves.
 */
export class Display {
  private screen: Screen;
  private lines: string[] = [];
  private shown: Overlay | undefined;

  constructor(
    private readonly put: (data: Buffer | string) => void,
    size: Size,
  ) {
    this.screen = new Screen(size, HISTORY_ROWS);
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
    if (lines.join('\n') === this.lines.join('\n') && (lines.length === 0 || this.shown)) return;
    this.lines = [...lines];
    this.put(Buffer.concat([this.uncover(), this.cover()]));
  }

  resize(size: Size): void {
    this.screen.resize(size);
    if (this.shown) this.put(Buffer.concat([this.uncover(true), this.cover()]));
  }

  /** Ends the current picture with a line that stays in the scrollback, and starts an empty screen. */
  startOver(line: string): void {
    const { size } = this.screen;
    this.put(`${this.parting()}${CSI}7m${printable(line)}${RESET_PEN}\r\n${freshScreen(size.rows)}`);
    this.screen = new Screen(size, HISTORY_ROWS);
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

  private cover(): Buffer {
    if (this.lines.length === 0) return NOTHING;
    const { emulator, unfinished } = this.screen;
    this.shown = new Overlay(emulator, this.lines, (unfinished[0] ?? 0) > 0x7f);
    return this.between(this.shown.draw(emulator));
  }

  private uncover(resized = false): Buffer {
    const { shown } = this;
    this.shown = undefined;
    return shown ? this.between(shown.erase(this.screen.emulator, resized)) : NOTHING;
  }
}
