// Left and right margins (mode 69) and the editing of rectangles, which xterm.js lacks. tmux and Neovim use them
// to scroll one of several panes.
import { cellsOf, extendCluster } from '../text/width';
import type { Modes } from './modes';
import {
  type Action,
  after,
  type Core,
  copyCells,
  onCsi,
  type Page,
  type Params,
  param,
  replace,
  screenRow,
} from './xterm';

/** All four edges belong to it. */
interface Area {
  top: number;
  left: number;
  bottom: number;
  right: number;
}

export class Margins {
  private set: { left: number; right: number } | undefined;
  /** The cursor is on the right margin, and the next character wraps. */
  wrapPending = false;

  constructor(
    private readonly core: Core,
    private readonly modes: Modes,
  ) {
    replace(core, 'saveCursor', (params, original) =>
      params && modes.has('?69') ? this.take(params) : original(params),
    );
    this.confineCursor();
    this.confineScrolling();
    this.confinePrinting();
    this.editRectangles();
  }

  get narrow(): boolean {
    return this.set !== undefined;
  }

  get left(): number {
    return this.set?.left ?? 0;
  }

  get right(): number {
    return this.set?.right ?? this.core._bufferService.cols - 1;
  }

  reset(): void {
    this.set = undefined;
    this.wrapPending = false;
  }

  private get page(): Page {
    return this.core.buffers.active;
  }

  private get region(): Area {
    return { top: this.page.scrollTop, left: this.left, bottom: this.page.scrollBottom, right: this.right };
  }

  private get inColumns(): boolean {
    return this.page.x >= this.left && Math.min(this.page.x, this.core._bufferService.cols - 1) <= this.right;
  }

  private take(params: Params): void {
    const { cols } = this.core._bufferService;
    const [left, right] = [param(params) - 1, Math.min(cols, param(params, 1, cols)) - 1];
    if (left >= right) return;
    this.set = left > 0 || right < cols - 1 ? { left, right } : undefined;
    this.core._inputHandler._setCursor(0, 0);
  }

  /** Replaces an action while there are margins. */
  private within(action: Action, replacement: Parameters<typeof replace>[2]): void {
    replace(this.core, action, (params, original) => {
      if (!this.set) return original(params);
      this.wrapPending = false;
      return replacement(params, original);
    });
  }

  private confineCursor(): void {
    const handler = this.core._inputHandler;
    const restrict = handler._restrictCursor.bind(handler);
    handler._restrictCursor = (maxX) => {
      restrict(maxX);
      this.wrapPending = false;
      if (this.set && this.modes.has('?6')) this.page.x = Math.max(this.left, Math.min(this.right, this.page.x));
    };
    for (const action of ['cursorPosition', 'cursorCharAbsolute', 'charPosAbsolute'] as const) {
      this.within(action, (params, original) => {
        original(params);
        const column = param(params, action === 'cursorPosition' ? 1 : 0) - 1;
        if (this.modes.has('?6')) this.page.x = Math.min(this.right, this.left + column);
      });
    }
    // A margin stops the cursor from the inside only.
    const sideways = ['carriageReturn', 'nextLine', 'cursorNextLine', 'cursorPrecedingLine', 'backspace'] as const;
    for (const action of [...sideways, 'cursorBackward', 'cursorForward', 'tab', 'cursorForwardTab'] as const) {
      this.within(action, (params, original) => {
        const { x } = this.page;
        if (action === 'nextLine') handler.index(params);
        if (action === 'nextLine') this.page.x = 0;
        else original(params);
        if (x >= this.left) this.page.x = Math.max(this.page.x, this.left);
        if (x <= this.right) this.page.x = Math.min(this.page.x, this.right);
      });
    }
  }

  private confineScrolling(): void {
    const atCursor = (move: (count: number, x: number, y: number) => void) => (params: Params) => {
      const { x, y, scrollTop, scrollBottom } = this.page;
      if (this.inColumns && y >= scrollTop && y <= scrollBottom) move(param(params), Math.min(x, this.right), y);
    };
    for (const [sign, scroll, sideways, lines, columns, characters] of [
      [-1, 'scrollUp', 'scrollLeft', 'deleteLines', 'deleteColumns', 'deleteChars'],
      [1, 'scrollDown', 'scrollRight', 'insertLines', 'insertColumns', 'insertChars'],
    ] as const) {
      this.within(scroll, (params) => this.shift(this.region, 0, sign * param(params)));
      this.within(
        sideways,
        atCursor((count) => this.shift(this.region, sign * count, 0)),
      );
      // Back and forward index move the cursor, or at a margin the text.
      this.core._inputHandler._parser.registerEscHandler({ final: sign > 0 ? '6' : '9' }, () => {
        this.core._inputHandler._restrictCursor();
        if (this.page.x === (sign > 0 ? this.left : this.right)) this.shift(this.region, sign, 0);
        else this.core._inputHandler._moveCursor(-sign, 0);
        return true;
      });
      this.within(
        lines,
        atCursor((count, _, top) => {
          this.shift({ ...this.region, top }, 0, sign * count);
          this.page.x = this.left;
        }),
      );
      this.within(
        columns,
        atCursor((count, left) => this.shift({ ...this.region, left }, sign * count, 0)),
      );
      this.within(characters, (params) => {
        const { x, y } = this.page;
        if (this.inColumns) this.shift({ top: y, left: x, bottom: y, right: this.right }, sign * param(params), 0);
      });
    }
    for (const action of ['lineFeed', 'index', 'reverseIndex'] as const) {
      this.within(action, (params, original) => {
        const up = action === 'reverseIndex';
        if (this.page.y !== (up ? this.page.scrollTop : this.page.scrollBottom)) original(params);
        else if (this.inColumns) this.shift(this.region, 0, up ? 1 : -1);
      });
    }
  }

  private confinePrinting(): void {
    const handler = this.core._inputHandler;
    const print = handler.print.bind(handler);
    handler.print = (codes, start, end) => {
      if (!this.set) return print(codes, start, end);
      for (let at = start; at < end; at++) {
        const { page, right } = this;
        const cluster = extendCluster(codes[at] ?? 0, handler._parser.precedingJoinState);
        const { cols } = this.core._bufferService;
        // Text that began beyond the right margin wraps at the screen's edge, to the left margin too.
        const wraps = !(cluster & 1) && page.x + cellsOf(cluster) > cols && this.modes.has('?7');
        const inside = wraps || Math.min(page.x, cols - 1) <= right;
        if (this.wrapPending) page.x = right + 1;
        if (inside && !(cluster & 1)) this.makeRoom(cellsOf(cluster));
        const { modes } = this.core.coreService;
        const inserting = modes.insertMode;
        modes.insertMode &&= !inside;
        print(codes, at, at + 1);
        modes.insertMode = inserting;
        this.wrapPending = inside && page.x > right;
        if (this.wrapPending) page.x = right;
      }
    };
  }

  private makeRoom(cells: number): void {
    const { page, right } = this;
    if (page.x + cells > right + 1 && this.modes.has('?7')) {
      page.x = this.left;
      this.core._inputHandler.index({ length: 0, params: [] });
    }
    page.x = Math.min(page.x, right + 1 - cells);
    if (this.modes.has('4')) this.shift({ top: page.y, left: page.x, bottom: page.y, right }, cells, 0);
  }

  private editRectangles(): void {
    const { core } = this;
    onCsi(core, { intermediates: '$', final: 'z' }, (params) => this.erase(this.areaIn(params, 0)));
    onCsi(core, { intermediates: '$', final: 'x' }, (params) => {
      const code = param(params, 0, 0);
      const area = this.areaIn(params, 1);
      if (code < 0x20 || (code > 0x7e && code < 0xa0) || code > 0xff) return;
      this.erase(area);
      for (let y = area.top; y <= area.bottom; y++) {
        for (let x = area.left; x <= area.right; x++)
          screenRow(this.page, y)?.setCellFromCodepoint(x, code, 1, core._inputHandler._curAttrData);
      }
    });
    onCsi(core, { intermediates: '$', final: 'v' }, (params) => {
      const source = this.areaIn(params, 0);
      const target = this.areaIn({ ...params, length: Math.min(params.length, 7) }, 5);
      this.copy(source, target, target.left - source.left, target.top - source.top);
    });
    after(core, 'screenAlignmentPattern', () => this.reset());
  }

  /** The rectangle in the four parameters from `first` on. */
  private areaIn(params: Params, first: number): Area {
    const { cols, rows } = this.core._bufferService;
    const bounds = this.modes.has('?6') ? this.region : { top: 0, left: 0, bottom: rows - 1, right: cols - 1 };
    return {
      top: bounds.top + param(params, first) - 1,
      left: bounds.left + param(params, first + 1) - 1,
      bottom: Math.min(bounds.bottom, bounds.top + param(params, first + 2, rows) - 1),
      right: Math.min(bounds.right, bounds.left + param(params, first + 3, cols) - 1),
    };
  }

  private erase({ top, left, bottom, right }: Area): void {
    const blank = this.page.getNullCell(this.core._inputHandler._eraseAttrData());
    for (let y = top; y <= bottom && left <= right; y++) screenRow(this.page, y)?.replaceCells(left, right + 1, blank);
  }

  /** Moves what is in an area, and erases the rest of it. */
  private shift(area: Area, right: number, down: number): void {
    this.copy(area, area, right, down, area);
  }

  /** Copies cells to the right and down, as far as they stay within `bounds`. */
  private copy(source: Area, bounds: Area, right: number, down: number, erased?: Area): void {
    const { page } = this;
    const rows = Array.from({ length: source.bottom - source.top + 1 }, (_, y) =>
      screenRow(page, source.top + y)?.clone(),
    );
    const from = Math.max(source.left + right, bounds.left);
    const to = Math.min(source.right + right, bounds.right) + 1;
    if (erased) this.erase(erased);
    rows.forEach((row, index) => {
      const y = source.top + index + down;
      const target = y >= bounds.top && y <= bounds.bottom && from < to && screenRow(page, y);
      if (!row || !target) return;
      // Erasing beside the edges removes wide characters that they cut in two.
      const blank = page.getNullCell();
      row.replaceCells(from - right, from - right, blank);
      row.replaceCells(to - right, to - right, blank);
      this.erase({ top: y, left: from, bottom: y, right: to - 1 });
      copyCells(row, from - right, target, from, to - from);
      if (target.getWidth(from) === 0) target.setCell(from, page.getNullCell());
    });
  }
}
