// The one adapter of @xterm/headless. It reaches into internals, so the package is pinned exactly.
import type { IModes, Terminal } from '@xterm/headless';
import type { Size } from '../wire/terminal';
import { Archive } from './archive';
import { Extras } from './extras';
import { drawInLine, drawLines } from './rows';

/** Colours and styles, packed as xterm.js packs them. */
export interface Pen {
  fg: number;
  bg: number;
  extended: { underlineStyle: number; underlineColor: number; urlId: number };
}

export interface Row {
  length: number;
  /** This row continues the one above. */
  isWrapped: boolean;
  getWidth(x: number): number;
  getString(x: number): string;
  getFg(x: number): number;
  getBg(x: number): number;
  getTrimmedLength(): number;
  translateToString(trimRight: boolean): string;
  _extendedAttrs: Record<number, Pen['extended'] | undefined>;
}

/** The normal screen with its history, or the alternate screen. */
export interface Page {
  lines: { length: number; get(index: number): Row | undefined; isFull: boolean };
  /** The index in `lines` of the screen's top row. */
  ybase: number;
  x: number;
  y: number;
  savedX: number;
  savedY: number;
  savedCurAttrData: Pen;
  scrollTop: number;
  scrollBottom: number;
  markers: { dispose(): void }[];
}

type Charset = Record<string, string> | undefined;

interface Core {
  _bufferService: { scroll(pen: Pen, wrapped?: boolean): void };
  buffers: { normal: Page; alt: Page; active: Page };
  coreService: { isCursorHidden: boolean };
  _charsetService: { glevel: number; charset: Charset; _charsets: Charset[] };
  _oscLinkService: { getLinkData(id: number): { id?: string; uri: string } | undefined };
  _inputHandler: {
    parse(data: Uint8Array): void;
    _curAttrData: Pen;
    _parser: { registerCsiHandler(id: { final: string }, handler: (params: { params: Int32Array }) => boolean): void };
  };
}

/** xterm.js loops or allocates once per count in these sequences, so a huge count would hang the process. */
const COUNTED_SEQUENCES = ['b', 'S', 'T', 'L', 'M', 'I', 'Z'];
const MAX_COUNT = 2000;
/** Each link costs time at every scroll, and a program that redraws in place never frees one. */
const MAX_LINKS = 1000;
const FEED_BYTES = 16 * 1024;
/** History stays in the emulator for this many rows, which is as far as a taller window could bring it back. */
const LIVE_HISTORY_ROWS = 500;

/** A terminal without a display. Unlike xterm.js's own `write`, feeding it is synchronous. */
export class Emulator {
  private readonly terminal: Terminal;
  private readonly core: Core;
  private readonly archive: Archive;
  private replies = '';
  readonly extras: Extras;

  constructor(
    { cols, rows }: Size,
    private readonly historyLines: number,
  ) {
    // Loaded here, because many processes never need a screen and this is most of their memory.
    const xterm: typeof import('@xterm/headless') = require('@xterm/headless');
    const unicode: typeof import('@xterm/addon-unicode11') = require('@xterm/addon-unicode11');
    this.terminal = new xterm.Terminal({
      cols,
      rows,
      scrollback: Math.min(historyLines, LIVE_HISTORY_ROWS),
      allowProposedApi: true,
      logLevel: 'off',
      windowOptions: { pushTitle: true, popTitle: true },
    });
    this.terminal.loadAddon(new unicode.Unicode11Addon());
    this.terminal.unicode.activeVersion = '11';
    this.terminal.onData((reply) => {
      this.replies += reply;
    });
    this.core = Reflect.get(this.terminal, '_core');
    this.archive = new Archive(Math.max(0, historyLines - LIVE_HISTORY_ROWS));
    this.extras = new Extras(this.terminal);
    if (historyLines > LIVE_HISTORY_ROWS) this.keepArchive();
    for (const final of COUNTED_SEQUENCES) {
      this.core._inputHandler._parser.registerCsiHandler({ final }, ({ params }) => {
        params[0] = Math.min(params[0] ?? 0, MAX_COUNT);
        return false;
      });
    }
  }

  /** Returns what a terminal would answer. */
  feed(output: Buffer): string {
    this.replies = '';
    for (let at = 0; at < output.length; at += FEED_BYTES) {
      this.guarded(() => this.core._inputHandler.parse(output.subarray(at, at + FEED_BYTES)));
      for (const link of this.page.markers.slice(0, -MAX_LINKS)) link.dispose();
    }
    return this.replies;
  }

  resize({ cols, rows }: Size): void {
    this.guarded(() => {
      if (this.historyLines <= LIVE_HISTORY_ROWS) return this.terminal.resize(cols, rows);
      // A smaller window needs more rows for the same text, and those that no longer fit must not just be dropped.
      this.terminal.options.scrollback = this.historyLines;
      this.terminal.resize(cols, rows);
      this.archiveRows(this.normalPage.ybase - LIVE_HISTORY_ROWS);
      this.terminal.options.scrollback = LIVE_HISTORY_ROWS;
    });
  }

  /** The normal page's lines as drawn, from the oldest of the history up to row `last`. */
  historyAnd(last: number): string[] {
    const archived = this.archive.lines;
    const [first, ...rest] = drawLines(this, this.normalPage, 0, last);
    return first === undefined ? archived.slice(0, -1) : [...archived.slice(0, -1), archived.at(-1) + first, ...rest];
  }

  /** Takes the normal page's first rows into the archive. */
  private archiveRows(count: number): void {
    for (let index = 0; index < count; index++) this.archive.add(...drawInLine(this, this.normalPage, index));
  }

  private keepArchive(): void {
    const service = this.core._bufferService;
    const scroll = service.scroll.bind(service);
    service.scroll = (pen, wrapped) => {
      const { page } = this;
      if (page === this.normalPage && page.scrollTop === 0 && page.lines.isFull) this.archiveRows(1);
      scroll(pen, wrapped);
    };
    // Returning false lets xterm.js go on to clear its own part of the history.
    const forget = (): false => {
      this.archive.clear();
      return false;
    };
    this.terminal.parser.registerCsiHandler(
      { final: 'J' },
      ([what]) => what === 3 && !this.onAlternateScreen && forget(),
    );
    this.terminal.parser.registerEscHandler({ final: 'c' }, forget);
  }

  /** A fault in the emulator costs the picture, never the session. */
  private guarded(work: () => void): void {
    try {
      work();
    } catch {
      this.terminal.reset();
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

  hasScrollRegion(page = this.page): boolean {
    return page.scrollTop > 0 || page.scrollBottom < this.rows - 1;
  }

  get modes(): IModes {
    return this.terminal.modes;
  }

  get pen(): Pen {
    return this.core._inputHandler._curAttrData;
  }

  get cursorHidden(): boolean {
    return this.core.coreService.isCursorHidden;
  }

  get keyboardFlags(): number {
    return this.extras.keyboardStack.at(-1) ?? 0;
  }

  /** Whether G0 and G1 are the line-drawing set, and whether G1 is shifted in. */
  get charsets(): { drawing: boolean[]; shifted: boolean } {
    const { _charsets, charset, glevel } = this.core._charsetService;
    return {
      drawing: [0, 1].map((level) => (level === glevel ? charset : _charsets[level])?.q === '─'),
      shifted: glevel === 1,
    };
  }

  link(id: number): { id?: string; uri: string } | undefined {
    return this.core._oscLinkService.getLinkData(id);
  }
}
