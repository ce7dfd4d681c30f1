// What the keeper answers when no terminal can: what the model knows, and else what the last terminal said.

import type { Pixels, Size } from '../wire/terminal';
import { asReported, Colours, colourRequests, isLight, kittySlot, usualColour } from './colours';
import type { Emulator } from './emulator';
import { PROBE_ANSWER } from './program-status';
import { replyIn } from './queries';
import { penCodes } from './rows';
import { CSI, ESC, ST } from './sequences';
import type { Sequence } from './tokenizer';

/** Until a terminal has told its own. */
const USUAL_CELL: Pixels = { width: 8, height: 16 };
const MAX_MODES = 1024;
const FIXED: Record<string, string> = {
  attributes: `${CSI}?1;2c`,
  model: `${CSI}>0;276;0c`,
  unit: `${ESC}P!|00000000${ST}`,
  version: `${ESC}P>|hawser${ST}`,
  status: `${CSI}0n`,
  'program-status': PROBE_ANSWER,
  'window 1': `${CSI}1t`,
};

function cursorReport({ page, modes, margins, cols }: Emulator, prefix: string): string {
  const [left, top] = modes.has('?6') ? [margins.left, page.scrollTop] : [0, 0];
  return `${CSI}${prefix}${page.y - top + 1};${Math.min(page.x, cols - 1) - left + 1}R`;
}

function settingReport({ page, margins, pen, extras }: Emulator, name: string): string {
  const value = new Map([
    ['m', penCodes(pen)],
    ['r', `${page.scrollTop + 1};${page.scrollBottom + 1}`],
    ['s', `${margins.left + 1};${margins.right + 1}`],
    [' q', String(extras.cursorShape || 2)],
    ['"q', '0'],
    ['"p', '61;1'],
  ]).get(name);
  return `${ESC}P${value === undefined ? '0$r' : `1$r${value}${name}`}${ST}`;
}

/** Stands in for the terminal. */
export class StandIn {
  private readonly colours = new Map<string, string>();
  /** While the program has changed a colour, a terminal's reply says nothing about the terminal. */
  private readonly programColours = new Colours();
  private readonly knowsMode = new Map<string, boolean>();
  private light = false;
  /** The size of a cell, if a terminal has told it. */
  cell: Pixels | undefined;

  /** Takes each sequence of the output. */
  watch({ kind, body }: Sequence): void {
    if (kind === 'osc') this.programColours.apply(body);
  }

  measure({ cols, rows, pixels }: Size): void {
    if (pixels) this.cell = { width: pixels.width / cols, height: pixels.height / rows };
  }

  /** Takes each reply of the active terminal. */
  learn(reply: Sequence, size: Size): void {
    const [subject = ''] = replyIn(reply) ?? [];
    const [, second = 0, third = 0] = reply.body.split(';').map((part) => Number.parseInt(part, 10));
    if (subject === 'theme' && this.light !== (second === 2)) {
      this.light = second === 2;
      this.colours.clear();
    }
    if (subject.startsWith('mode ') && this.knowsMode.size < MAX_MODES)
      this.knowsMode.set(subject.slice(5), second !== 0 && second !== 4);
    if (subject === 'window 6' && second && third) this.cell = { width: third, height: second };
    if (subject === 'window 4' && second && third) this.measure({ ...size, pixels: { width: third, height: second } });
    for (const [slot, value] of reply.kind === 'osc' ? colourRequests(reply.body) : []) {
      const colour = asReported(value);
      if (!colour || this.programColours.changed.has(slot)) continue;
      this.colours.set(slot, colour);
      if (slot === '11') this.light = isLight(colour);
    }
  }

  /** The answer to a query, as of the emulator's state. Empty where a terminal may stay silent and the keeper does. */
  answer({ body, bytes }: Sequence, subjects: readonly string[], emulator: Emulator): string {
    const end = bytes.endsWith('\x07') ? '\x07' : ST;
    const answerTo = (subject: string): string => {
      const [topic, detail = ''] = subject.split(' ');
      if (topic === 'colour') return `${ESC}]${detail};${this.colour(detail, emulator)}${end}`;
      if (topic === 'mode') return `${CSI}${detail};${this.mode(detail, emulator)}$y`;
      if (topic === 'window') return this.window(detail, emulator);
      if (topic === 'capability') return /^[\da-f]*$/.test(detail) ? `${ESC}P0+r${detail.toUpperCase()}${ST}` : '';
      if (subject === 'cursor') return cursorReport(emulator, body.startsWith('?') ? '?' : '');
      if (subject === 'setting') return settingReport(emulator, body.slice(2));
      if (subject === 'theme') return `${CSI}?997;${this.light ? 2 : 1}n`;
      if (subject === 'keyboard') return `${CSI}?${emulator.keyboardFlags}u`;
      if (subject === 'modifiers 4') return `${CSI}>4;${emulator.extras.modifyOtherKeys}m`;
      return subject === 'osc 21' ? this.kittyColours(body, emulator, end) : '';
    };
    return subjects.map((subject) => FIXED[subject] ?? answerTo(subject)).join('');
  }

  private colour(slot: string, { extras }: Emulator): string {
    return (
      asReported(extras.colours.changed.get(slot) ?? '') ?? this.colours.get(slot) ?? usualColour(slot, this.light)
    );
  }

  private kittyColours(body: string, emulator: Emulator, end: string): string {
    const asked = body.split(';').filter((part) => /^\w+=\?$/.test(part));
    const answers = asked.map((part) => {
      const slot = kittySlot(part.slice(0, -2));
      return slot ? part.slice(0, -1) + this.colour(slot, emulator) : part;
    });
    return `${ESC}]21;${answers.join(';')}${end}`;
  }

  private mode(name: string, { modes, onAlternateScreen }: Emulator): number {
    if (['?47', '?1047', '?1049'].includes(name)) return onAlternateScreen ? 1 : 2;
    // Output that uses margins is garbled in a terminal without them, so they are not offered on a guess.
    const offered = this.knowsMode.get(name) ?? (name !== '?69' || modes.touched(name));
    return offered ? modes.report(name) : 0;
  }

  private window(code: string, { cols, rows }: Emulator): string {
    const { width, height } = this.cell ?? USUAL_CELL;
    const report = (first: number, second: number): string =>
      `${CSI}${code};${Math.round(first)};${Math.round(second)}t`;
    if (code === '6') return report(height, width);
    if (code === '4' || code === '5') return report(rows * height, cols * width);
    return code === '3' ? '' : report(rows, cols);
  }
}
