// The internals of @xterm/headless that the files of the emulator reach into. The package is pinned exactly.

/** Colours and styles, packed as xterm.js packs them. */
export interface Pen {
  fg: number;
  bg: number;
  extended: { _ext: number; urlId: number };
}

export interface Cell extends Pen {
  content: number;
}

/** A shell's mark (OSC 133), and the column at which it was sent. */
export interface PromptMark {
  x: number;
  body: string;
}

export interface Row {
  length: number;
  /** This row continues the one above. */
  isWrapped: boolean;
  /** hawser's own addition. */
  marks?: PromptMark[];
  getWidth(x: number): number;
  getString(x: number): string;
  getFg(x: number): number;
  getBg(x: number): number;
  getTrimmedLength(): number;
  translateToString(trimRight: boolean): string;
  loadCell(x: number, cell: Cell): Cell;
  setCell(x: number, cell: Cell): void;
  setCellFromCodepoint(x: number, code: number, width: number, pen: Pen): void;
  addCodepointToCell(x: number, code: number, width: number): void;
  replaceCells(from: number, to: number, cell: Cell): void;
  resize(cols: number, cell: Cell): void;
  clone(): Row;
  _extendedAttrs: Record<number, Pen['extended'] | undefined>;
}

/** What DECSC saves. The position is on the screen, wherever the text has scrolled since. */
export interface SavedCursor {
  x: number;
  y: number;
  pen: Pen;
  origin: boolean;
  charsets: Charsets;
}

/** The final byte that designated each of G0 to G3, and which of them is in use. */
export interface Charsets {
  designated: readonly string[];
  level: number;
}

/** The normal screen with its history, or the alternate screen. */
export interface Page {
  lines: {
    length: number;
    get(index: number): Row | undefined;
    push(row: Row): void;
    isFull: boolean;
    maxLength: number;
  };
  /** The index in `lines` of the screen's top row. */
  ybase: number;
  ydisp: number;
  /** One past the last column while the next character would wrap. */
  x: number;
  y: number;
  /** hawser's own addition. */
  saved?: SavedCursor;
  scrollTop: number;
  scrollBottom: number;
  getNullCell(pen?: Pen): Cell;
  getBlankLine(pen: Pen | undefined, isWrapped: boolean): Row;
}

export interface Params {
  length: number;
  params: ArrayLike<number> & Record<number, number>;
  getSubParams?(index: number): Int32Array | null;
}

/** xterm.js calls these by name for each sequence, so they can be replaced. */
export type Action =
  | 'backspace'
  | 'carriageReturn'
  | 'charPosAbsolute'
  | 'cursorBackward'
  | 'cursorBackwardTab'
  | 'cursorCharAbsolute'
  | 'cursorDown'
  | 'cursorForward'
  | 'cursorForwardTab'
  | 'cursorNextLine'
  | 'cursorPosition'
  | 'cursorPrecedingLine'
  | 'deleteChars'
  | 'deleteColumns'
  | 'deleteLines'
  | 'eraseInDisplay'
  | 'fullReset'
  | 'index'
  | 'insertChars'
  | 'insertColumns'
  | 'insertLines'
  | 'keypadApplicationMode'
  | 'keypadNumericMode'
  | 'lineFeed'
  | 'linePosAbsolute'
  | 'nextLine'
  | 'repeatPrecedingCharacter'
  | 'resetMode'
  | 'resetModePrivate'
  | 'restoreCursor'
  | 'reverseIndex'
  | 'saveCursor'
  | 'screenAlignmentPattern'
  | 'scrollDown'
  | 'scrollLeft'
  | 'scrollRight'
  | 'scrollUp'
  | 'setMode'
  | 'setModePrivate'
  | 'softReset'
  | 'tab'
  | 'tabClear'
  | 'tabSet'
  | 'vPositionRelative';

export type SequenceId = { prefix?: string; intermediates?: string; final: string };

export interface Handler extends Record<Action, (params: Params, flag?: boolean) => boolean> {
  parse(data: Uint8Array): void;
  print(codes: Uint32Array, start: number, end: number): void;
  selectCharset(designation: string): boolean;
  _extractColor(params: Params, index: number, pen: Pen): number;
  _restrictCursor(maxX?: number): void;
  _moveCursor(right: number, down: number): void;
  _setCursor(x: number, y: number): void;
  _resetBufferLine(y: number, selective?: boolean): void;
  _eraseAttrData(): Pen;
  _oscLinkService: unknown;
  _curAttrData: Pen & { clone(): Pen; updateExtended(): void };
  _parser: {
    precedingJoinState: number;
    registerCsiHandler(id: SequenceId, handler: (params: Params) => boolean): void;
    registerEscHandler(id: SequenceId, handler: () => boolean): void;
  };
}

export interface Core {
  _bufferService: { cols: number; rows: number; scroll(pen: Pen, wrapped?: boolean): void };
  buffers: { normal: Page; alt: Page; active: Page };
  coreService: {
    modes: { insertMode: boolean };
    decPrivateModes: { origin: boolean; wraparound: boolean; reverseWraparound: boolean };
  };
  _charsetService: { glevel: number; setgLevel(level: number): void };
  _logService: { debug(message: string, detail?: unknown): void };
  _inputHandler: Handler;
}

/** Parameter number `index`, where a missing one and zero both mean `fallback`. */
export function param({ length, params }: Params, index = 0, fallback = 1): number {
  return (index < length && params[index]) || fallback;
}

export function paramsOf(...params: number[]): Params {
  return { length: params.length, params };
}

export function numbersIn({ length, params }: Params): number[] {
  const numbers: number[] = [];
  for (let index = 0; index < length; index++) numbers.push(params[index] ?? 0);
  return numbers;
}

/** Puts `replacement` in the place of one of xterm.js's actions. It may call the `original`, with other parameters too. */
export function replace(
  { _inputHandler: handler }: Core,
  action: Action,
  replacement: (params: Params, original: (params: Params) => void) => unknown,
): void {
  const original = handler[action];
  handler[action] = (params, flag) => {
    replacement(params, (given) => original.call(handler, given, flag));
    return true;
  };
}

/** Calls `follow` after one of xterm.js's actions. */
export function after(core: Core, action: Action, follow: (params: Params) => unknown): void {
  replace(core, action, (params, original) => {
    original(params);
    follow(params);
  });
}

/** Handles a sequence that xterm.js ignores, or watches one that it knows. */
export function onCsi(core: Core, id: SequenceId, watch: (params: Params) => unknown): void {
  core._inputHandler._parser.registerCsiHandler(id, (params) => {
    watch(params);
    return false;
  });
}

export function screenRow(page: Page, y: number): Row | undefined {
  return page.lines.get(page.ybase + y);
}

/** Copies cells between two different rows. xterm.js's own way also overwrites clusters beyond them. */
export function copyCells(source: Row, from: number, target: Row, to: number, count: number): void {
  const cell: Cell = { content: 0, fg: 0, bg: 0, extended: { _ext: 0, urlId: 0 } };
  for (let offset = 0; offset < count; offset++) target.setCell(to + offset, source.loadCell(from + offset, cell));
}
