// Tab stops, character sets and the saved cursor. xterm.js keeps tab stops for each screen, saves too little,
// and lets a saved position scroll away with the text.
import type { Modes } from './modes';
import { after, type Charsets, type Core, type Pen, param, replace } from './xterm';

const TAB_WIDTH = 8;
export const PLAIN_CHARSETS: Charsets = { designated: ['B', 'B', 'B', 'B'], level: 0 };
export const DESIGNATORS = '()*+';
const PLAIN_PEN: Pen = { fg: 0, bg: 0, extended: { _ext: 0, urlId: 0 } };

export class Cursor {
  private designated = PLAIN_CHARSETS.designated;
  /** Undefined while they are the usual ones. */
  tabStops: Set<number> | undefined;

  constructor(
    private readonly core: Core,
    private readonly modes: Modes,
  ) {
    this.keepTabStops();
    const handler = core._inputHandler;
    const select = handler.selectCharset.bind(handler);
    handler.selectCharset = (designation) => {
      const level = DESIGNATORS.indexOf(designation.charAt(0));
      const final = designation.charAt(1);
      if (level >= 0 && this.designated[level] !== final) this.designated = this.designated.with(level, final);
      return select(designation);
    };
    replace(core, 'saveCursor', () => this.save());
    replace(core, 'restoreCursor', () => this.restore());
    after(core, 'softReset', () => {
      this.designated = PLAIN_CHARSETS.designated;
      core.buffers.active.saved = undefined;
    });
    after(core, 'fullReset', () => {
      this.designated = PLAIN_CHARSETS.designated;
      this.tabStops = undefined;
    });
  }

  get charsets(): Charsets {
    return { designated: this.designated, level: this.core._charsetService.glevel };
  }

  private save(): void {
    const page = this.core.buffers.active;
    const pen = this.core._inputHandler._curAttrData.clone();
    page.saved = { x: page.x, y: page.y, pen, origin: this.modes.has('?6'), charsets: this.charsets };
  }

  private restore(): void {
    const { _inputHandler: handler, buffers, coreService, _charsetService } = this.core;
    const { x = 0, y = 0, pen = PLAIN_PEN, origin = false, charsets = PLAIN_CHARSETS } = buffers.active.saved ?? {};
    // A link is no part of what is saved.
    const current = handler._curAttrData;
    const { extended } = current.clone();
    Object.assign(current, { fg: pen.fg, bg: pen.bg, extended: Object.assign(extended, { _ext: pen.extended._ext }) });
    current.updateExtended();
    for (const [level, final] of charsets.designated.entries()) handler.selectCharset(DESIGNATORS[level] + final);
    _charsetService.setgLevel(charsets.level);
    coreService.decPrivateModes.origin = origin;
    this.modes.set('?6', origin);
    Object.assign(buffers.active, { x, y });
    handler._restrictCursor(this.core._bufferService.cols);
  }

  private keepTabStops(): void {
    const { core } = this;
    const own = (): Set<number> => {
      this.tabStops ??= new Set(usualTabStops(core._bufferService.cols));
      return this.tabStops;
    };
    after(core, 'tabSet', () => own().add(core.buffers.active.x));
    after(core, 'tabClear', (params) => {
      if (param(params, 0, 0) === 0) own().delete(core.buffers.active.x);
      if (param(params, 0, 0) === 3) own().clear();
    });
    replace(core, 'tab', () => this.tab(1, 1));
    replace(core, 'cursorForwardTab', (params) => this.tab(1, param(params)));
    replace(core, 'cursorBackwardTab', (params) => this.tab(-1, param(params)));
  }

  private tab(step: 1 | -1, count: number): void {
    const page = this.core.buffers.active;
    const last = this.core._bufferService.cols - 1;
    if (step < 0) page.x = Math.min(page.x, last);
    for (let left = count; left > 0 && (step < 0 ? page.x > 0 : page.x < last); ) {
      page.x += step;
      if (this.tabStops ? this.tabStops.has(page.x) : page.x % TAB_WIDTH === 0) left--;
    }
  }
}

export function usualTabStops(cols: number): number[] {
  return Array.from({ length: Math.floor((cols - 1) / TAB_WIDTH) }, (_, index) => (index + 1) * TAB_WIDTH);
}
