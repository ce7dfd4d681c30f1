import { now } from '../../src/clock';

const NOTICE_MS = 6000;
/** Help and status stay until the next key, or this long. */
const PANEL_MS = 30_000;
const MAX_MESSAGES = 4;

/** Notices and panels, which go away by themselves. */
export class Messages {
  private shown: { lines: string[]; until: number; isPanel: boolean }[] = [];

  constructor(private readonly onChange: () => void) {}

  get lines(): string[] {
    this.shown = this.shown.filter(({ until }) => until > now());
    return this.shown.flatMap(({ lines }) => lines);
  }

  notify(text: string): void {
    const line = `hawser: ${text.slice(0, 400)}`;
    this.shown = this.shown.filter(({ lines }) => lines[0] !== line);
    this.add([line], false);
  }

  panel(lines: string[]): void {
    this.dismissPanel();
    this.add(lines, true);
  }

  dismissPanel(): void {
    if (!this.shown.some(({ isPanel }) => isPanel)) return;
    this.shown = this.shown.filter(({ isPanel }) => !isPanel);
    this.onChange();
  }

  private add(lines: string[], isPanel: boolean): void {
    const until = now() + (isPanel ? PANEL_MS : NOTICE_MS);
    this.shown = [...this.shown.slice(1 - MAX_MESSAGES), { lines, isPanel, until }];
    this.onChange();
  }
}
