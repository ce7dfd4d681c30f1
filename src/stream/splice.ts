import { Socket } from 'node:net';
import type { Duplex, Readable, Writable } from 'node:stream';
import { ignore } from '../errors';
import { churned } from './churn';
import { readDirectly, writeNow } from './shortcuts';

/** Pieces this large are bulk data, and all that one turn of the event loop brings is written at once. */
const BULK_BYTES = 16 * 1024;
const BATCH_BYTES = 512 * 1024;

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
  readDirectly(from);
  from.on('data', (chunk: Buffer) => {
    if (chunk.length >= BULK_BYTES && !to.writableCorked) {
      to.cork();
      setImmediate(() => to.uncork());
    }
    if (to.writable && !writeNow(to, chunk) && to.writableLength >= BATCH_BYTES) from.pause();
    churned('spliced', chunk.length);
  });
  to.on('drain', () => from.resume());
  if (from.readableEnded) to.end();
  else from.once('end', () => to.end()).resume();
  if (from.destroyed) closed();
  else from.once('close', closed);
}

/** Joins two streams in both directions. Each direction ends by itself, and a break in either ends both. */
export function splice(a: Duplex, b: Duplex): void {
  forward(a, b);
  forward(b, a);
}

export function closed(stream: Readable | Writable): Promise<void> {
  return new Promise((resolve) => (stream.destroyed ? resolve() : stream.once('close', () => resolve())));
}
