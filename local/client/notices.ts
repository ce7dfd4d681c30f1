import { ignore } from '../../src/errors';
import { Approvals } from './approvals';
import type { Display } from './display';
import type { EscapeHints } from './keyboard';
import { Messages } from './messages';
import { Overlay, rowsOf } from './overlay';
import { Questions } from './question';
import { type Outage, Reconnection } from './reconnection';

/** Messages expire and an outage's time counts up. */
const TICK_MS = 500;

/** Decides which of hawser's lines are over the session, and keeps the display's layers up to date with them. */
export class Notices {
  private readonly questions = new Questions();
  private display: Display | undefined;
  private timer: NodeJS.Timeout | undefined;
  private drawn = '';
  private upload: string[] = [];
  readonly messages = new Messages(() => this.refresh());
  readonly approvals = new Approvals(() => this.refresh());
  readonly reconnection: Reconnection;
  /** Called when `approvals.holdsOutput` may have changed. */
  onRefresh: () => void = ignore;

  constructor(
    private readonly host: string,
    private readonly keys: EscapeHints,
    private readonly outage: () => Outage | undefined,
  ) {
    this.reconnection = new Reconnection(host, keys.detach, {
      notice: (text) => this.messages.notify(text),
      change: () => this.refresh(),
    });
  }

  showOn(display: Display | undefined): void {
    this.display = display;
    if (!display) return;
    display.onSequence = (sequence) => this.questions.watch(sequence);
    display.onWarning = (text) => this.messages.notify(text);
  }

  /** The question or the progress of an upload. It stays until the next, or until undefined. */
  showUpload(text: string | undefined): void {
    this.upload = text === undefined ? [] : [`hawser: ${text}`];
    this.refresh();
  }

  refresh(): void {
    clearTimeout(this.timer);
    const { display, approvals } = this;
    const link = this.reconnection.lines(this.outage());
    const request = link.length === 0 ? approvals.first : undefined;
    const question =
      request === undefined
        ? []
        : [`hawser: ${this.host} asks for ${request}. ${this.keys.allow} allows it, Esc refuses.`];
    const lines = [...this.messages.lines, ...this.upload, ...link, ...question];
    const asking = question.length > 0;
    if (lines.length > 0) this.timer = setTimeout(() => this.refresh(), TICK_MS).unref();
    if (display && lines.join('\n') !== this.drawn) {
      this.drawn = lines.join('\n');
      display.setLayers({
        notices: lines.length > 0 && !asking ? new Overlay(lines) : undefined,
        question: asking ? this.questions.layer(lines) : undefined,
      });
    }
    approvals.setVisible(
      asking && display?.covered === false && rowsOf(question, display.model.cols).length <= display.model.rows,
    );
    this.onRefresh();
  }
}
