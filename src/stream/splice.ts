import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ignore } from '../errors';

/** Cuts a connection so that its peer cannot mistake the cut for a clean end. */
function abort(stream: Duplex): void {
  if (stream instanceof Socket && !stream.destroyed && stream.remotePort !== undefined) stream.resetAndDestroy();
  else stream.destroy();
}

function forward(from: Duplex, to: Duplex): void {
  from.on('error', ignore);
  const closed = (): void => {
    if (!from.readableEnded) abort(to);
    else if (to.writableFinished) to.destroy();
    else to.once('finish', () => to.destroy());
  };
  from.pipe(to);
  if (from.destroyed) closed();
  else from.once('close', closed);
}

/** Joins two streams in both directions. Each direction ends by itself, and a break in either ends both. */
export function splice(a: Duplex, b: Duplex): void {
  forward(a, b);
  forward(b, a);
}

export function closed(stream: Duplex): Promise<void> {
  return new Promise((resolve) => (stream.destroyed ? resolve() : stream.once('close', () => resolve())));
}
