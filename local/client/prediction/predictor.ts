import { now } from '../../../src/clock';
import type { Settings } from '../../../src/config/keys';
import { allowEagerOptimising } from '../../../src/daemon/tiering';
import { ignore } from '../../../src/errors';
import type { Emulator } from '../../../src/screen/emulator';
import type { DialedStream } from '../../../src/stream/dialer';
import { numbersFrame } from '../../../src/wire/frames';
import { TerminalFrame } from '../../../src/wire/terminal';
import type { Display } from '../display';
import { keysOf } from '../key-meanings';
import type { Drawing, Layer } from '../layer';
import { drawLine, viewOf } from './drawing';
import { Engine } from './engine';

const START_MS = 60;
const STOP_MS = 40;
const UNDERLINE_MS = 160;
const WAITED_MS = 250;
/** More keys than this in one read are a paste. */
const MAX_KEYS_AT_ONCE = 8;
const NOTHING: Drawing = { text: '', erase: () => '' };

/** Whether predictions are worth showing at this round trip. */
export function wantsPredictions(mode: Settings['predict'], roundTripMs: number, predicting: boolean): boolean {
  return mode === 'always' || (mode === 'adaptive' && roundTripMs > (predicting ? STOP_MS : START_MS));
}

/** Shows keys before the host has echoed them. While it is off, it neither runs the model nor sends anything. */
export class Predictor implements Layer {
  private readonly engine = new Engine();
  private on = false;
  private shown = false;
  /** The layer is being drawn for a change of its own, and not after output. */
  private updating = false;
  private typedWhileOff = false;
  private roundTripMs = 0;
  private timer: NodeJS.Timeout | undefined;
  /** The keeper has answered a checkpoint. An older one never does. */
  private supported = false;

  constructor(
    private readonly mode: Settings['predict'],
    private readonly display: Display,
    private readonly stream: () => DialedStream | undefined,
  ) {}

  /** A stream has opened. The first checkpoint finds out about the keeper, and measures the round trip. */
  begin(): void {
    this.engine.reset();
    this.supported = false;
    this.update();
    if (this.mode !== 'never') this.checkpoint();
  }

  /** Takes keys for the host. They are drawn before `send` is called, which wakes a process that may take the CPU. */
  typed(bytes: string, send: () => void = ignore): void {
    const unseenKeys = this.typedWhileOff;
    this.typedWhileOff = !this.review();
    if (!this.typedWhileOff) this.predict(bytes, unseenKeys);
    send();
    if (!this.typedWhileOff) this.checkpoint();
  }

  private predict(bytes: string, unseenKeys: boolean): void {
    // Keys that were typed while it was off may still be on their way.
    const keys = !unseenKeys && bytes.length <= 8 * MAX_KEYS_AT_ONCE ? keysOf(bytes) : [''];
    const view = viewOf(this.display.model);
    for (const key of keys.length > MAX_KEYS_AT_ONCE ? [''] : keys) this.engine.type(key, view, now());
    this.update();
  }

  /** The keeper has answered a checkpoint. */
  reached(number: number): void {
    this.supported = true;
    if (!this.review()) return;
    this.engine.judge(number, viewOf(this.display.model));
    // Keys that were typed while it was off are counted now, so that the next one need not stand for them.
    if (this.typedWhileOff) this.doubt();
    else this.update();
    this.typedWhileOff = false;
  }

  /** Something has happened that the predictions did not reckon with: a resize, an outage, a new painting. */
  doubt(): void {
    if (!this.on) return;
    this.engine.doubt();
    this.engine.type('', { line: undefined, editing: false }, now());
    this.update();
    this.checkpoint();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  draw(model: Emulator): Drawing {
    if (!this.updating) this.engine.observe(viewOf(model));
    const { prediction } = this.engine;
    if (!prediction) return NOTHING;
    const waitMs = prediction.since + WAITED_MS - now();
    clearTimeout(this.timer);
    if (waitMs > 0) this.timer = setTimeout(() => this.update(), waitMs + 1).unref();
    return drawLine(model, prediction.line, this.roundTripMs > UNDERLINE_MS || waitMs <= 0) ?? NOTHING;
  }

  private review(): boolean {
    this.roundTripMs = this.stream()?.roundTripMs ?? this.roundTripMs;
    const was = this.on;
    this.on = this.supported && wantsPredictions(this.mode, this.roundTripMs, was);
    // Prediction has much more code than an echo, and optimising all of it delays keys.
    allowEagerOptimising(!this.on);
    if (was && !this.on) {
      this.engine.reset();
      this.update();
    }
    return this.on;
  }

  private checkpoint(): void {
    this.stream()?.write(numbersFrame(TerminalFrame.checkpoint, this.engine.count));
  }

  private update(): void {
    const shown = this.engine.prediction !== undefined;
    this.updating = true;
    if (shown || this.shown) this.display.setLayers({ predictions: shown ? this : undefined });
    this.updating = false;
    this.shown = shown;
  }
}
