// Where xterm.js 6.0 differs from xterm and tmux, or lets a program hang it.
import { cellsOf, extendCluster } from '../text/width';
import { type Action, after, type Core, param, paramsOf, type Row, replace, screenRow } from './xterm';

/** xterm.js loops or allocates once per count in these, so a huge count would hang the process. */
const COUNTED: Action[] = ['repeatPrecedingCharacter', 'scrollUp', 'scrollDown', 'insertLines', 'deleteLines'];
const MAX_COUNT = 2000;
/** In UTF-16 units. The longest emoji has 15. */
const MAX_CLUSTER_LENGTH = 64;
const BLINK = 0x20000000;
const corrected = new WeakSet<object>();

/** kitty's and Ghostty's terminfo write `38:2:R:G:B`, without the colour space that xterm.js expects before R. */
function correctColours({ _inputHandler: handler }: Core): void {
  const extract = handler._extractColor.bind(handler);
  handler._extractColor = (params, index, pen) => {
    const parts = params.getSubParams?.(index);
    if (parts?.length !== 4 || parts[0] !== 2) return extract(params, index, pen);
    const spaced = Int32Array.of(2, -1, ...parts.subarray(1));
    const alone = { ...paramsOf(params.params[index] ?? 0), hasSubParams: () => true, getSubParams: () => spaced };
    return extract(alone, 0, pen);
  };
}

/** SGR 6 blinks too. xterm.js tells only its log of a code that it does not know. */
function correctBlink(core: Core): void {
  core._logService.debug = (message, code) => {
    if (code === 6 && message.startsWith('Unknown SGR')) core._inputHandler._curAttrData.fg |= BLINK;
  };
}

/** In origin mode, xterm.js adds the top margin to the row at every relative or horizontal move. */
function correctOrigin(core: Core): void {
  const handler = core._inputHandler;
  handler._moveCursor = (right, down) => {
    handler._restrictCursor();
    core.buffers.active.x += right;
    core.buffers.active.y += down;
    handler._restrictCursor();
  };
  for (const action of ['cursorCharAbsolute', 'charPosAbsolute'] as const) {
    replace(core, action, (params) => {
      core.buffers.active.x = param(params) - 1;
      handler._restrictCursor();
    });
  }
}

function correctErasing(core: Core): void {
  const { _inputHandler: handler, _bufferService: size, buffers } = core;
  // Erasing up to a cursor in the last column looks at a wrong row, and throws if there is none.
  replace(core, 'eraseInDisplay', (params, original) => {
    const page = buffers.active;
    if (param(params, 0, 0) !== 1 || page.x < size.cols - 1) return original(params);
    for (let y = 0; y <= page.y; y++) handler._resetBufferLine(y);
  });
  // Rows that leave the top of the screen belong in the history.
  replace(core, 'scrollUp', (params) => {
    const { scrollTop, scrollBottom } = buffers.active;
    const count = Math.min(param(params), scrollBottom - scrollTop + 1);
    for (let done = 0; done < count; done++) size.scroll(handler._eraseAttrData());
  });
  // The test pattern has no colours, and ends the scroll region.
  replace(core, 'screenAlignmentPattern', (params, original) => {
    const { fg, bg } = handler._curAttrData;
    Object.assign(buffers.active, { scrollTop: 0, scrollBottom: size.rows - 1 });
    Object.assign(handler._curAttrData, { fg: 0, bg: 0 });
    original(params);
    Object.assign(handler._curAttrData, { fg, bg });
  });
  // New rows take the background colour.
  after(core, 'scrollDown', (params) => {
    const { scrollTop, scrollBottom } = buffers.active;
    for (let y = scrollTop; y <= scrollBottom && y < scrollTop + param(params); y++) handler._resetBufferLine(y);
  });
}

function correctClusters(core: Core): void {
  const { _inputHandler: handler, buffers } = core;
  const print = handler.print.bind(handler);
  // A mark with nothing before it would take a cell of its own.
  handler.print = (codes, start, end) => {
    let first = start;
    while (buffers.active.x === 0 && first < end && cellsOf(extendCluster(codes[first] ?? 0, 0)) === 0) first++;
    print(codes, first, end);
  };
  const rows: Row = Object.getPrototypeOf(screenRow(buffers.active, 0));
  if (corrected.has(rows)) return;
  corrected.add(rows);
  const add = rows.addCodepointToCell;
  rows.addCodepointToCell = function (this: Row, x, code, width) {
    if (this.getString(x).length < MAX_CLUSTER_LENGTH) add.call(this, x, code, width);
  };
}

export function correct(core: Core): void {
  correctColours(core);
  correctBlink(core);
  correctOrigin(core);
  correctErasing(core);
  correctClusters(core);
  for (const action of COUNTED)
    replace(core, action, (params, original) => original(paramsOf(Math.min(param(params), MAX_COUNT))));
}
