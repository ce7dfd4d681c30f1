import { ignore } from '../../src/errors';
import type { Emulator } from '../../src/screen/emulator';
import { bytesOf, Filter, leavesOpen, type Rule, textWithin } from '../../src/screen/filter';
import { MOVES, OUTPUT } from '../../src/screen/grammar';
import { setMode } from '../../src/screen/modes';
import { drawPlainly, freshScreen, leave, repaint, restoreCursor } from '../../src/screen/paint';
import { Screen } from '../../src/screen/screen';
import { CANCEL, CSI, ESC, RESET_PEN, ST } from '../../src/screen/sequences';
import { isTruncated, type Sequence, type Token, Tokenizer } from '../../src/screen/tokenizer';
import { printable } from '../../src/text/printable';
import { formatBytes } from '../../src/text/units';
import { type Size, withoutLastRow } from '../../src/wire/terminal';
import { TitleStack, withoutCancelledQueries } from './guard';
import { type Drawing, LAYER_NAMES, type Layer, type LayerName } from './layer';
import { ReservedRow } from './reserved-row';

/** A window that grows takes rows back from the scrollback, and the model must have them too. */
const HISTORY_ROWS = 200;
/** One image or clipboard. */
export const MAX_HELD_SEQUENCE_BYTES = 64 * 1024 * 1024;
/** A sequence wrapped for tmux is read as three that interrupt each other. */
const MAX_INTERRUPTED = 4;

export interface DisplayOptions {
  /** Keeps the session out of the last row, which is then the `status` layer's. */
  statusBar?: boolean;
  maxSequenceBytes?: number;
}

/**
 * The user's screen. Output passes through while a model of its own follows along, so that hawser can lay things
 * over any program, take them away without a trace, and undo every mode when it leaves.
 *
 * The terminal is given whole tokens only. So a layer can be drawn at any time and cuts no sequence off.
 */
export class Display {
  private readonly tokenizer: Tokenizer;
  private readonly filter: Filter;
  private readonly titles = new TitleStack();
  private layers: Partial<Record<LayerName, Layer | undefined>> = {};
  private screen: Screen;
  private drawn: Drawing[] = [];
  /** Tokens that wait for the one that interrupted them. */
  private interrupted: Token[] = [];
  private leftOpen = false;
  private readonly statusBar: boolean;
  private reserved: ReservedRow | undefined;
  /** The terminal's cursor may have slipped into the reserved row. */
  private slipped = false;
  /** While something else has the screen: what is to be done once it is given back. */
  private postponed: (() => void)[] | undefined;
  /** Is shown each sequence that reaches the terminal and does more than draw. */
  onSequence: (sequence: Sequence) => void = ignore;
  onWarning: (text: string) => void = ignore;

  constructor(
    private readonly put: (data: Buffer | string) => void,
    private size: Size,
    rules: readonly Rule[] = [],
    { statusBar = false, maxSequenceBytes = MAX_HELD_SEQUENCE_BYTES }: DisplayOptions = {},
  ) {
    const whole: Rule = (sequence) => {
      if (!isTruncated(sequence)) return sequence;
      const warning = `an escape sequence of over ${formatBytes(maxSequenceBytes)} was left out`;
      queueMicrotask(() => this.onWarning(warning));
      return undefined;
    };
    this.statusBar = statusBar;
    this.tokenizer = new Tokenizer(statusBar ? MOVES : OUTPUT, maxSequenceBytes);
    this.filter = new Filter([whole, withoutCancelledQueries, ...rules, this.titles.rule]);
    this.screen = this.newScreen();
    put(this.titles.enter + this.emptyScreen());
  }

  /** The terminal as it is without the layers. Looking at it parses all output so far. */
  get model(): Emulator {
    return this.screen.emulator;
  }

  get covered(): boolean {
    return this.postponed !== undefined;
  }

  /** `output` must not change afterwards. */
  write(output: Buffer): void {
    if (this.postponed?.push(() => this.write(output))) return;
    const offset = this.tokenizer.length;
    const read = this.tokenizer.read(output);
    const asItCame = this.interrupted.length === 0 ? textWithin(output, offset, read) : undefined;
    const passed = this.filter.apply(read);
    if (asItCame) return void this.show(passed, asItCame);
    const tokens = [...this.interrupted, ...passed];
    const settled = tokens.findLastIndex((token) => token.kind === 'text' || token.ending !== 'interrupted') + 1;
    this.interrupted = tokens.splice(Math.max(settled, tokens.length - MAX_INTERRUPTED));
    this.show(tokens);
  }

  /** Puts layers in the place of those of the same names. `undefined` takes one away. */
  setLayers(layers: Partial<Record<LayerName, Layer | undefined>>): void {
    this.layers = { ...this.layers, ...layers };
    this.redraw();
  }

  /** For a layer that has changed. */
  redraw(resized = false): void {
    const text = this.erase(resized) + this.draw();
    if (text) this.put(text);
  }

  resize(size: Size): void {
    if (this.postponed?.push(() => this.resize(size))) return;
    const sameCells = size.cols === this.size.cols && size.rows === this.size.rows;
    this.size = size;
    if (sameCells) return;
    this.screen.resize(this.reserve());
    if (this.statusBar) this.realign();
    else this.redraw(true);
  }

  private realign(): void {
    // Terminals differ in how many rows a resize moves, and the bar is among them. Line feeds bring the cursor's row
    // to where the model has it, by way of the history, and then everything is drawn again.
    const { model, size } = this;
    this.drawn = [];
    const align = `${RESET_PEN}${ESC}7${CSI}r${ESC}8${CSI}2G${CSI}J${'\n'.repeat(size.rows - 1 - model.page.y)}`;
    this.put(align + repaint(model) + this.draw());
  }

  /** Gives the caller an empty screen to draw on until it calls the result. Output must be held back meanwhile. */
  cover(): () => void {
    const { model } = this;
    // The alternate screen keeps even the images of the normal one.
    const alternate = !model.onAlternateScreen;
    const enter = alternate ? setMode('?1049', true) : '';
    this.put(`${this.erase()}${this.toGround()}${enter}${drawPlainly(model)}${setMode('?25', false)}${CSI}H${CSI}J`);
    const postponed: (() => void)[] = [];
    this.postponed = postponed;
    return () => {
      if (this.postponed !== postponed) return;
      this.postponed = undefined;
      const onItsRow = !model.modes.has('?6') && !model.modes.has('?69');
      const back = alternate
        ? setMode('?1049', false) + drawPlainly(model) + restoreCursor(model, onItsRow)
        : repaint(model);
      this.put(back + setMode('?25', model.modes.has('?25')));
      for (const action of postponed) action();
      this.redraw();
    };
  }

  /** Ends the current picture with a line that stays in the scrollback, and starts an empty screen. */
  startOver(line: string): void {
    if (this.postponed?.push(() => this.startOver(line))) return;
    // The rest of a sequence that has begun will never come.
    this.tokenizer.flush();
    this.interrupted = [];
    const parting = this.parting();
    this.screen = this.newScreen();
    this.put(`${parting}${CSI}7m${printable(line)}${RESET_PEN}\r\n${this.emptyScreen()}`);
    this.redraw();
  }

  close(): void {
    // Half a character is the program's last byte, and half a sequence would do nothing or the wrong thing.
    this.show(this.filter.apply(this.tokenizer.flush().filter(({ kind }) => kind === 'text')));
    this.put(this.parting() + this.titles.leave);
  }

  /** Writes a whole sequence of hawser's own that draws nothing. */
  interject(sequence: string): void {
    this.put(this.toGround() + sequence);
  }

  /** Starts the reserved row afresh, and returns what is left for the session. */
  private reserve(): Size {
    const left = this.statusBar ? withoutLastRow(this.size) : this.size;
    this.reserved = left.rows < this.size.rows ? new ReservedRow(left.rows) : undefined;
    return left;
  }

  private newScreen(): Screen {
    // Above a bar every row is drawn again after a resize, and the model's history may not be the terminal's.
    const screen = new Screen(this.reserve(), this.statusBar ? 0 : HISTORY_ROWS);
    screen.onSequence = (sequence) => this.onSequence(sequence);
    if (this.statusBar)
      screen.emulator.onBottom(() => {
        this.slipped = true;
      });
    return screen;
  }

  private emptyScreen(): string {
    return freshScreen(this.size.rows) + (this.reserved ? `${CSI}1;${this.screen.size.rows}r` : '');
  }

  private show(tokens: Token[], asItCame?: Buffer): void {
    const last = tokens.at(-1);
    if (!last) return;
    const { reserved } = this;
    // Plain output stays in its scroll region, so an echo or a flood leaves the bar alone.
    const nearBar =
      reserved && !(reserved.regionEndsAtBottom && tokens.every((token) => token.kind === 'text' && token.plain));
    const layered = nearBar || LAYER_NAMES.some((name) => name !== 'status' && this.layers[name]);
    const bytes = reserved ? reserved.confine(tokens) : (asItCame ?? bytesOf(tokens));
    const before = layered ? this.erase() : '';
    if (!layered) this.put(bytes);
    this.leftOpen = leavesOpen(last);
    this.screen.take(tokens);
    if (layered) {
      const { model } = this;
      const after = (this.slipped && reserved ? this.toGround() + repaint(model) : '') + this.draw();
      this.slipped = false;
      // One write, so that the layers do not flicker.
      this.put(Buffer.concat([Buffer.from(before), bytes, Buffer.from(after)]));
    }
    this.screen.digest();
  }

  private parting(): string {
    const giveRowBack = this.statusBar ? `${ESC}7${CSI}r${ESC}8` : '';
    return this.erase() + this.toGround() + leave(this.model) + giveRowBack + this.titles.unwind();
  }

  /** Ends a malformed sequence that some terminal may still be in. */
  private toGround(): string {
    const { leftOpen } = this;
    this.leftOpen = false;
    return leftOpen ? ST + CANCEL : '';
  }

  private draw(): string {
    const names = this.covered ? [] : LAYER_NAMES.filter((name) => name !== 'status' || this.reserved);
    this.drawn = names.flatMap((name) => this.layers[name]?.draw(this.model) ?? []);
    return this.drawn.length === 0 ? '' : this.toGround() + this.drawn.map(({ text }) => text).join('');
  }

  private erase(resized = false): string {
    const texts = this.drawn.toReversed().map((drawing) => drawing.erase(this.model, resized));
    this.drawn = [];
    return texts.join('');
  }
}
