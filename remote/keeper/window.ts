import { modeChangeIn } from '../../src/screen/modes';
import type { Screen } from '../../src/screen/screen';
import { CSI } from '../../src/screen/sequences';
import type { Sequence } from '../../src/screen/tokenizer';
import { type Size, withPixels } from '../../src/wire/terminal';

/** Long enough for a busy program to notice the first of two changes of size. */
const REDRAW_MS = 150;

/** Tells the program the size of its window: through the PTY, and in its input if it asks for that (mode 2048). */
export class Window {
  private inBand = false;
  private redrawTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly screen: Screen,
    private readonly resizePty: (size: Size) => void,
    private readonly type: (report: Buffer) => void,
  ) {}

  /** Takes each sequence of the output. The model knows the mode too, but only once it has been run. */
  watch(sequence: Sequence): void {
    if (sequence.kind === 'esc' && sequence.body === 'c') this.inBand = false;
    const change = modeChangeIn(sequence);
    if (!change?.names.includes('?2048')) return;
    this.inBand = change.on;
    this.report();
  }

  has(size: Size): boolean {
    const { cols, rows, pixels } = this.screen.size;
    const samePixels = size.pixels?.width === pixels?.width && size.pixels?.height === pixels?.height;
    return size.cols === cols && size.rows === rows && samePixels;
  }

  /** So many cells, of the size that the last terminal's had. */
  inCells(size: Size): Size {
    const { width = 0, height = 0 } = this.screen.standIn.cell ?? {};
    return size.pixels ? size : withPixels(size, size.cols * width, size.rows * height);
  }

  resize(size: Size): void {
    clearTimeout(this.redrawTimer);
    this.screen.resize(size);
    this.tell(size);
  }

  report({ cols, rows, pixels } = this.screen.size): void {
    if (this.inBand) this.type(Buffer.from(`${CSI}48;${rows};${cols};${pixels?.height ?? 0};${pixels?.width ?? 0}t`));
  }

  /** Has a full-screen program draw everything again. Many ignore a signal that changes nothing, so the size does. */
  askToRedraw(): void {
    const { cols, rows } = this.screen.size;
    this.tell(this.inCells({ cols, rows: rows > 1 ? rows - 1 : 2 }));
    clearTimeout(this.redrawTimer);
    this.redrawTimer = setTimeout(() => this.tell(this.screen.size), REDRAW_MS).unref();
  }

  private tell(size: Size): void {
    this.resizePty(size);
    this.report(size);
  }
}
