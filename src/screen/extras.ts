import type { Terminal } from '@xterm/headless';

/** Private modes that xterm.js ignores or does not tell: reverse video, mouse encodings, and change reports. */
export const EXTRA_MODES = [5, 1005, 1006, 1015, 1016, 2031];
const MAX_KEYBOARD_DEPTH = 16;
const MAX_TITLE_CHARACTERS = 1024;

type Params = (number | number[])[];

function param(params: Params, index: number, fallback: number): number {
  const value = params[index];
  return typeof value === 'number' && value > 0 ? value : fallback;
}

/** Terminal state that a repaint must restore and xterm.js does not keep. */
export class Extras {
  readonly modes = new Set<number>();
  /** Colours that the program has changed, by slot: `10`, `11`, `12`, or `4;INDEX`. */
  readonly colours = new Map<string, string>();
  /** The kitty keyboard flags of each screen. The last entry is in force. */
  keyboard = { normal: [0], alternate: [0] };
  modifyOtherKeys = 0;
  cursorShape = 0;
  title: string | undefined;

  constructor(private readonly terminal: Terminal) {
    terminal.onTitleChange((title) => {
      this.title = title.slice(0, MAX_TITLE_CHARACTERS);
    });
    this.onCsi({ prefix: '?', final: 'h' }, (params) => this.setModes(params, true));
    this.onCsi({ prefix: '?', final: 'l' }, (params) => this.setModes(params, false));
    this.onCsi({ intermediates: ' ', final: 'q' }, (params) => {
      this.cursorShape = param(params, 0, 0);
    });
    this.onCsi({ prefix: '>', final: 'm' }, (params) => {
      if (param(params, 0, 4) === 4) this.modifyOtherKeys = param(params, 1, 0);
    });
    this.watchKeyboard();
    this.watchColours();
    terminal.parser.registerEscHandler({ final: 'c' }, () => {
      this.modes.clear();
      this.keyboard = { normal: [0], alternate: [0] };
      this.modifyOtherKeys = 0;
      this.cursorShape = 0;
      return false;
    });
  }

  get keyboardStack(): number[] {
    return this.keyboard[this.terminal.buffer.active.type];
  }

  /** Observes a sequence and lets xterm.js handle it as well. */
  private onCsi(
    id: { prefix?: string; intermediates?: string; final: string },
    observe: (params: Params) => void,
  ): void {
    this.terminal.parser.registerCsiHandler(id, (params) => {
      observe(params);
      return false;
    });
  }

  private setModes(params: Params, on: boolean): void {
    for (const mode of EXTRA_MODES.filter((known) => params.includes(known))) {
      if (on) this.modes.add(mode);
      else this.modes.delete(mode);
    }
  }

  private watchKeyboard(): void {
    this.onCsi({ prefix: '>', final: 'u' }, (params) => {
      if (this.keyboardStack.push(param(params, 0, 0)) > MAX_KEYBOARD_DEPTH) this.keyboardStack.splice(1, 1);
    });
    this.onCsi({ prefix: '<', final: 'u' }, (params) => {
      const stack = this.keyboardStack;
      stack.splice(-param(params, 0, 1));
      if (stack.length === 0) stack.push(0);
    });
    this.onCsi({ prefix: '=', final: 'u' }, (params) => {
      const current = this.keyboardStack.pop() ?? 0;
      const flags = param(params, 0, 0);
      this.keyboardStack.push([flags, current | flags, current & ~flags][param(params, 1, 1) - 1] ?? current);
    });
  }

  private watchColours(): void {
    const onOsc = (code: number, observe: (parts: string[]) => void): void => {
      this.terminal.parser.registerOscHandler(code, (data) => {
        observe(data.split(';').filter(Boolean));
        return true;
      });
    };
    const set = (slot: string, colour = ''): unknown =>
      /^[\w#:/. ]{1,64}$/.test(colour) && this.colours.set(slot, colour);
    for (const code of [10, 11, 12]) {
      onOsc(code, ([colour]) => set(String(code), colour));
      onOsc(code + 100, () => this.colours.delete(String(code)));
    }
    onOsc(4, (parts) => {
      for (let at = 0; at < parts.length; at += 2) set(`4;${Number(parts[at]) & 0xff}`, parts[at + 1]);
    });
    onOsc(104, (indexes) => {
      for (const slot of [...this.colours.keys()].filter((name) => name.startsWith('4;'))) {
        if (indexes.length === 0 || indexes.includes(slot.slice(2))) this.colours.delete(slot);
      }
    });
  }
}
