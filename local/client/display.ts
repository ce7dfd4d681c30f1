import { ignore } from '../../src/errors';
import type { Emulator } from '../../src/screen/emulator';
import { bytesOf, Filter, leavesOpen, type Rule } from '../../src/screen/filter';
import { OUTPUT } from '../../src/screen/grammar';
import { freshScreen, leave } from '../../src/screen/paint';
import { Screen } from '../../src/screen/screen';
import { CANCEL, CSI, RESET_PEN, ST } from '../../src/screen/sequences';
import { isTruncated, type Sequence, type Token, Tokenizer } from '../../src/screen/tokenizer';
import { printable } from '../../src/text/printable';
import { formatBytes } from '../../src/text/units';
import type { Size } from '../../src/wire/terminal';
import { TitleStack, withoutCancelledQueries } from './guard';
import { type Drawing, LAYER_NAMES, type Layer, type LayerName } from './layer';

/** A window that grows takes rows back from the scrollback, and the model must have them too. */
const HISTORY_ROWS = 200;
/** One image or clipboard. */
export const MAX_HELD_SEQUENCE_BYTES = 64 * 1024 * 1024;
/** A sequence wrapped for tmux is read as three that interrupt each other. */
const MAX_INTERRUPTED = 4;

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
  /** Is shown each sequence that reaches the terminal and does more than draw. */
  onSequence: (sequence: Sequence) => void = ignore;
  onWarning: (text: string) => void = ignore;

  constructor(
    private readonly put: (data: Buffer | string) => void,
    size: Size,
    rules: readonly Rule[] = [],
    maxSequenceBytes = MAX_HELD_SEQUENCE_BYTES,
  ) {
    const whole: Rule = (sequence) => {
      if (!isTruncated(sequence)) return sequence;
      const warning = `an escape sequence of over ${formatBytes(maxSequenceBytes)} was left out`;
      queueMicrotask(() => this.onWarning(warning));
      return undefined;
    };
    this.tokenizer = new Tokenizer(OUTPUT, maxSequenceBytes);
    this.filter = new Filter([whole, withoutCancelledQueries, ...rules, this.titles.rule]);
    this.screen = this.newScreen(size);
    put(this.titles.enter + freshScreen(size.rows));
  }

  /** The terminal as it is without the layers. Looking at it parses all output so far. */
  get model(): Emulator {
    return this.screen.emulator;
  }

  write(output: Buffer): void {
    const tokens = [...this.interrupted, ...this.filter.apply(this.tokenizer.read(output))];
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
    this.screen.resize(size);
    this.redraw(true);
  }

  /** Ends the current picture with a line that stays in the scrollback, and starts an empty screen. */
  startOver(line: string): void {
    const { size } = this.screen;
    // The rest of a sequence that has begun will never come.
    this.tokenizer.flush();
    this.interrupted = [];
    this.put(`${this.parting()}${CSI}7m${printable(line)}${RESET_PEN}\r\n${freshScreen(size.rows)}`);
    this.screen = this.newScreen(size);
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

  private newScreen(size: Size): Screen {
    const screen = new Screen(size, HISTORY_ROWS);
    screen.onSequence = (sequence) => this.onSequence(sequence);
    return screen;
  }

  private show(tokens: Token[]): void {
    const last = tokens.at(-1);
    if (!last) return;
    const layered = LAYER_NAMES.some((name) => this.layers[name]);
    const before = this.erase();
    if (!layered) this.put(bytesOf(tokens));
    this.leftOpen = leavesOpen(last);
    this.screen.take(tokens);
    // One write, so that the layers do not flicker.
    if (layered) this.put(Buffer.concat([Buffer.from(before), bytesOf(tokens), Buffer.from(this.draw())]));
    this.screen.digest();
  }

  private parting(): string {
    return this.erase() + this.toGround() + leave(this.model) + this.titles.unwind();
  }

  /** Ends a malformed sequence that some terminal may still be in. */
  private toGround(): string {
    const { leftOpen } = this;
    this.leftOpen = false;
    return leftOpen ? ST + CANCEL : '';
  }

  private draw(): string {
    this.drawn = LAYER_NAMES.flatMap((name) => this.layers[name]?.draw(this.model) ?? []);
    return this.drawn.length === 0 ? '' : this.toGround() + this.drawn.map(({ text }) => text).join('');
  }

  private erase(resized = false): string {
    const texts = this.drawn.toReversed().map((drawing) => drawing.erase(this.model, resized));
    this.drawn = [];
    return texts.join('');
  }
}
