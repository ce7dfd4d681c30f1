import { type Core, param, replace } from './xterm';

/**
 * Calls `stopped` whenever the screen's bottom, and not a scroll region's, may have stopped the cursor on its way down.
 * A terminal with one more row would have gone on.
 */
export function watchBottom(core: Core, stopped: () => void): void {
  const { _inputHandler: handler, _bufferService: size, buffers } = core;
  const passes = (down: number): boolean => buffers.active.y + down >= size.rows;
  for (const action of ['lineFeed', 'index', 'cursorDown', 'vPositionRelative'] as const) {
    replace(core, action, (params, original) => {
      const { y, scrollBottom } = buffers.active;
      const down = action === 'lineFeed' || action === 'index' ? 1 : param(params);
      if ((y > scrollBottom || action === 'vPositionRelative') && passes(down)) stopped();
      original(params);
    });
  }
  const print = handler.print.bind(handler);
  handler.print = (codes, start, end) => {
    const { x, y, scrollBottom } = buffers.active;
    if (y > scrollBottom && passes(Math.floor((x + 2 * (end - start) - 1) / size.cols))) stopped();
    print(codes, start, end);
  };
}
