import type { Terminal } from '@xterm/headless';
import { COLOUR_OSCS, Colours } from './colours';
import { after, type Core, onCsi, param, screenRow } from './xterm';

const MAX_KEYBOARD_DEPTH = 16;
const MAX_TITLE_CHARACTERS = 1024;
/** Terminals keep ten titles, and the client uses one place for the user's own. */
export const MAX_TITLE_DEPTH = 9;
const MAX_DIRECTORY_CHARACTERS = 8192;
const MAX_MARKS_IN_ROW = 8;
const MAX_MARK_CHARACTERS = 256;

export interface Titles {
  window?: string;
  icon?: string;
}

/** Terminal state that a painting must restore and xterm.js does not keep. */
export class Extras {
  readonly colours = new Colours();
  /** The kitty keyboard flags of each screen. The last entry is in force. */
  keyboard = { normal: [0], alternate: [0] };
  modifyOtherKeys = 0;
  cursorShape = 0;
  titles: Titles = {};
  /** `which` is 1 for the icon's name, 2 for the window's title, and 0 for both. */
  readonly savedTitles: (Titles & { which: number })[] = [];
  /** The URL of the shell's directory (OSC 7). */
  directory: string | undefined;
  /** The shape of the mouse pointer (OSC 22). */
  pointer: string | undefined;
  /** A progress bar's state and value (OSC 9;4). */
  progress: string | undefined;

  constructor(
    private readonly terminal: Terminal,
    private readonly core: Core,
  ) {
    onCsi(core, { intermediates: ' ', final: 'q' }, (params) => {
      this.cursorShape = param(params, 0, 0);
    });
    this.watchKeyboard();
    this.watchTitles();
    this.watchShell();
    for (const code of COLOUR_OSCS) this.onOsc(code, (data) => this.colours.apply(`${code};${data}`));
    this.onOsc(22, (shape) => {
      if (/^[\w=-]{0,64}$/.test(shape)) this.pointer = shape || undefined;
    });
    this.onOsc(9, (data) => {
      if (/^4;[\d;]{1,8}$/.test(data)) this.progress = data.startsWith('4;0') ? undefined : data;
    });
    after(core, 'fullReset', () => {
      this.keyboard = { normal: [0], alternate: [0] };
      this.modifyOtherKeys = 0;
      this.cursorShape = 0;
    });
  }

  get keyboardStack(): number[] {
    return this.keyboard[this.terminal.buffer.active.type];
  }

  private onOsc(code: number, take: (data: string) => void): void {
    this.terminal.parser.registerOscHandler(code, (data) => {
      take(data);
      return true;
    });
  }

  private watchKeyboard(): void {
    const { core } = this;
    onCsi(core, { prefix: '>', final: 'm' }, (params) => {
      if (param(params, 0, 4) === 4) this.modifyOtherKeys = param(params, 1, 0);
    });
    onCsi(core, { prefix: '>', final: 'n' }, (params) => {
      if (param(params) === 4) this.modifyOtherKeys = 0;
    });
    onCsi(core, { prefix: '>', final: 'u' }, (params) => {
      if (this.keyboardStack.push(param(params, 0, 0)) > MAX_KEYBOARD_DEPTH) this.keyboardStack.splice(1, 1);
    });
    onCsi(core, { prefix: '<', final: 'u' }, (params) => {
      const stack = this.keyboardStack;
      stack.splice(-param(params));
      if (stack.length === 0) stack.push(0);
    });
    onCsi(core, { prefix: '=', final: 'u' }, (params) => {
      const current = this.keyboardStack.pop() ?? 0;
      const flags = param(params, 0, 0);
      this.keyboardStack.push([flags, current | flags, current & ~flags][param(params, 1) - 1] ?? current);
    });
  }

  private setTitles(which: number, { window, icon }: Titles): void {
    this.titles = { window: which === 1 ? this.titles.window : window, icon: which === 2 ? this.titles.icon : icon };
  }

  private watchTitles(): void {
    for (const which of [0, 1, 2]) {
      this.onOsc(which, (data) => {
        const title = data.slice(0, MAX_TITLE_CHARACTERS);
        this.setTitles(which, { window: title, icon: title });
      });
    }
    onCsi(this.core, { final: 't' }, (params) => {
      const which = param(params, 1, 0);
      if (param(params) === 22 && this.savedTitles.push({ ...this.titles, which }) > MAX_TITLE_DEPTH)
        this.savedTitles.shift();
      const saved = param(params) === 23 && takeSaved(this.savedTitles, which);
      if (saved) this.setTitles(which, saved);
    });
  }

  private watchShell(): void {
    this.onOsc(7, (url) => {
      if (url.length <= MAX_DIRECTORY_CHARACTERS) this.directory = url;
    });
    this.onOsc(133, (data) => {
      const page = this.core.buffers.active;
      const row = screenRow(page, page.y);
      if (!row || !/^[ABCDP](?:;|$)/.test(data)) return;
      const body = data.length > MAX_MARK_CHARACTERS ? data.charAt(0) : data;
      // A shell that draws its prompt again sends the marks again.
      const others = (row.marks ?? []).filter((mark) => mark.body[0] !== body[0] || mark.x < page.x);
      row.marks = [...others, { x: page.x, body }].slice(-MAX_MARKS_IN_ROW);
    });
    const handler = this.core._inputHandler;
    const reset = handler._resetBufferLine.bind(handler);
    handler._resetBufferLine = (y, selective) => {
      reset(y, selective);
      const row = screenRow(this.core.buffers.active, y);
      if (row?.marks) row.marks = undefined;
    };
  }
}

/** Takes what a request to restore title number `which` would get from a terminal's stack. */
export function takeSaved<Saved extends { which: number }>(stack: Saved[], which: number): Saved | undefined {
  const index = stack.findLastIndex((saved) => saved.which + which !== 3);
  return index < 0 ? undefined : stack.splice(index, 1)[0];
}
