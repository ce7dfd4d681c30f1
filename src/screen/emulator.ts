// The adapter of @xterm/headless, with corrections.ts, cursor.ts, extras.ts, links.ts, margins.ts and reflow.ts as its parts.
import type { Terminal } from '@xterm/headless';
import { cellsOf, extendCluster } from '../text/width';
import type { Size } from '../wire/terminal';
import { Archive } from './archive';
import { watchBottom } from './bottom';
import { correct } from './corrections';
import { Cursor } from './cursor';
import { Extras } from './extras';
import { type Link, Links } from './links';
import { Margins } from './margins';
import { Modes } from './modes';
import { reflow } from './reflow';
import { type Detail, drawInLine, drawLines, reduceDetail } from './rows';
import { after, type Core, numbersIn, onCsi, type Page, type Pen, param, paramsOf, type Row, replace } from './xterm';

const FEED_BYTES = 16 * 1024;
/** History stays in the emulator for this many rows, which is as far as a taller window could bring it back. */
const LIVE_HISTORY_ROWS = 500;
const RESET = Buffer.from('\x18\x1bc');

/** A terminal without a display. Unlike xterm.js's own `write`, feeding it is synchronous. */
export class Emulator {
  private readonly terminal: Terminal;
  private readonly core: Core;
  private readonly archive: Archive | undefined;
  private readonly liveRows: number;
  private readonly links = new Links();
  readonly modes = new Modes();
  readonly cursor: Cursor;
  readonly margins: Margins;
  readonly extras: Extras;
  /** The screen shows something that the model does not keep, such as an image. */
  inexact = false;

  constructor({ cols, rows }: Size, historyLines: number) {
    // Loaded here, because many processes never need a screen and this is most of their memory.
    const xterm: typeof import('@xterm/headless') = require('@xterm/headless');
    this.liveRows = Math.min(historyLines, LIVE_HISTORY_ROWS);
    this.terminal = new xterm.Terminal({
      cols,
      rows,
      scrollback: this.liveRows,
      allowProposedApi: true,
      logLevel: 'off',
    });
    this.terminal.unicode.register({
      version: 'clusters',
      charProperties: extendCluster,
      wcwidth: (code) => ([0, 1, 2] as const)[cellsOf(extendCluster(code, 0))] ?? 1,
    });
    this.terminal.unicode.activeVersion = 'clusters';
    this.core = Reflect.get(this.terminal, '_core');
    this.core._inputHandler._oscLinkService = this.links;
    correct(this.core);
    this.cursor = new Cursor(this.core, this.modes);
    this.margins = new Margins(this.core, this.modes);
    this.extras = new Extras(this.terminal, this.core);
    this.archive = historyLines > this.liveRows ? new Archive(historyLines - this.liveRows) : undefined;
    this.watchHistory();
    this.watchModes();
  }

  feed(output: Buffer): void {
    for (let at = 0; at < output.length; at += FEED_BYTES) {
      this.guarded(() => this.core._inputHandler.parse(output.subarray(at, at + FEED_BYTES)));
    }
  }

  resize(wanted: Size): void {
    // A wide character needs two columns.
    const size = { cols: Math.max(2, wanted.cols), rows: wanted.rows };
    if (size.cols === this.cols && size.rows === this.rows) return;
    this.guarded(() => {
      const page = this.normalPage;
      const { rows, top, cursor, saved } = reflow(page, { cols: this.cols, rows: this.rows }, size);
      const excess = Math.max(0, top - this.liveRows);
      const alternate = this.core.buffers.alt;
      page.lines.length = 0;
      this.terminal.resize(size.cols, size.rows);
      // An empty page keeps its capacity, and would hold more history than was asked for.
      page.lines.maxLength = size.rows + this.liveRows;
      // xterm.js only hides what a narrower alternate screen cuts off, and shows it again in a wider one.
      for (let y = 0; y < alternate.lines.length; y++) alternate.lines.get(y)?.resize(size.cols, page.getNullCell());
      for (let index = 0; index < excess; index++) this.archiveRow(rows[index], rows[index + 1]);
      for (const row of rows.slice(excess)) page.lines.push(row);
      while (page.lines.length < top - excess + size.rows) page.lines.push(page.getBlankLine(undefined, false));
      Object.assign(page, { ybase: top - excess, ydisp: top - excess, scrollTop: 0, x: cursor.x, y: cursor.y - top });
      if (page.saved) Object.assign(page.saved, { x: saved.x, y: Math.max(0, Math.min(size.rows - 1, saved.y - top)) });
      this.margins.reset();
    });
  }

  /** See `watchBottom`. It slows the emulator, so it is only done for a caller that asks. */
  onBottom(stopped: () => void): void {
    watchBottom(this.core, stopped);
  }

  /** The normal page's lines as drawn, from the oldest of the history up to row `last`. */
  historyAnd(last: number, detail: Detail): string[] {
    const archived = (this.archive?.lines ?? ['']).map((line) => reduceDetail(line, detail));
    const [first, ...rest] = drawLines(this, this.normalPage, detail, 0, last);
    return first === undefined ? archived.slice(0, -1) : [...archived.slice(0, -1), archived.at(-1) + first, ...rest];
  }

  private archiveRow(row: Row | undefined, next: Row | undefined): void {
    this.archive?.add(...drawInLine(this, row, next, 'marks'));
  }

  private watchHistory(): void {
    const { core } = this;
    const service = core._bufferService;
    const scroll = service.scroll.bind(service);
    service.scroll = (pen, wrapped) => {
      const { page } = this;
      const leaving = page.scrollTop === 0 && page.lines.isFull ? page.lines.get(0) : undefined;
      if (leaving && page === this.normalPage) this.archiveRow(leaving, page.lines.get(1));
      // The row will be used again at the bottom.
      if (leaving?.marks) leaving.marks = undefined;
      scroll(pen, wrapped);
    };
    after(core, 'eraseInDisplay', (params) => {
      if (param(params, 0, 0) === 3 && !this.onAlternateScreen) this.archive?.clear();
      if (param(params, 0, 0) === 2) this.inexact = false;
    });
    after(core, 'fullReset', () => {
      this.archive?.clear();
      this.inexact = false;
    });
  }

  private watchModes(): void {
    const { core, modes } = this;
    const handler = core._inputHandler;
    for (const [action, prefix, on] of [
      ['setMode', '', true],
      ['resetMode', '', false],
      ['setModePrivate', '?', true],
      ['resetModePrivate', '?', false],
    ] as const) {
      replace(core, action, (params, original) => {
        for (const number of numbersIn(params)) {
          modes.set(prefix + number, on);
          const { scrollTop, scrollBottom } = this.page;
          if (!(prefix && this.changeMode(number, on))) original(paramsOf(number));
          // A terminal has one scroll region for both screens.
          this.page.scrollTop = scrollTop;
          this.page.scrollBottom = scrollBottom;
        }
      });
    }
    after(core, 'keypadApplicationMode', () => modes.set('?66', true));
    after(core, 'keypadNumericMode', () => modes.set('?66', false));
    for (const how of ['soft', 'full'] as const) {
      after(core, `${how}Reset`, () => {
        modes.reset(how);
        this.margins.reset();
      });
    }
    onCsi(core, { prefix: '?', final: 's' }, (params) => {
      for (const number of numbersIn(params)) modes.save(`?${number}`);
    });
    onCsi(core, { prefix: '?', final: 'r' }, (params) => {
      for (const number of numbersIn(params)) {
        const on = modes.saved.get(`?${number}`);
        if (on !== undefined) handler[on ? 'setModePrivate' : 'resetModePrivate'](paramsOf(number));
      }
    });
  }

  /** What a private mode does besides being on or off. Returns true if nothing is left for xterm.js to do. */
  private changeMode(number: number, on: boolean): boolean {
    const handler = this.core._inputHandler;
    if (number === 69 && !on) this.margins.reset();
    if (number === 3) {
      // The window keeps its width, as in tmux.
      handler._setCursor(0, 0);
      handler.eraseInDisplay(paramsOf(2));
    }
    const switches = [47, 1047, 1049].includes(number);
    if (switches && on !== this.onAlternateScreen) this.inexact = false;
    return switches && on === this.onAlternateScreen && (on || !this.page.saved);
  }

  /** A fault in the emulator costs the picture, never the session. */
  private guarded(work: () => void): void {
    try {
      work();
    } catch {
      this.terminal.reset();
      this.core._inputHandler.parse(RESET);
      this.inexact = true;
    }
  }

  get cols(): number {
    return this.terminal.cols;
  }

  get rows(): number {
    return this.terminal.rows;
  }

  get page(): Page {
    return this.core.buffers.active;
  }

  get normalPage(): Page {
    return this.core.buffers.normal;
  }

  get onAlternateScreen(): boolean {
    return this.page !== this.normalPage;
  }

  /** Whether scrolling is confined to a part of the screen. */
  hasScrollRegion(): boolean {
    const { page } = this;
    return page.scrollTop > 0 || page.scrollBottom < this.rows - 1 || this.margins.narrow;
  }

  get pen(): Pen {
    return this.core._inputHandler._curAttrData;
  }

  get keyboardFlags(): number {
    return this.extras.keyboardStack.at(-1) ?? 0;
  }

  link(id: number): Link | undefined {
    return this.links.getLinkData(id);
  }
}
