// The laptop's side of the channels that a host opens. What a host leaves unfinished may cost only so much, so long.
import type { Duplex, Readable } from 'node:stream';
import { HawserError } from '../errors';
import { Mux } from '../stream/mux';
import { CallFrame, type Route, serve } from './calls';
import { type Frame, readBytes, readFrame } from './frames';

export const MAX_REQUEST_BYTES = 64 * 1024;
export const REQUEST_MS = 10_000;
/** For a request's data, which may be large and on a slow link. */
const DATA_MS = 120_000;
export const MAX_UNFINISHED_BYTES = 8 * 1024 * 1024;
const SHED_EVERY_BYTES = 1024 * 1024;

let unfinishedBytes = 0;

/** Like `readBytes`, for a length that the host has announced. */
export async function readAnnounced(channel: Readable, count: number): Promise<Buffer | undefined> {
  if (channel.readableLength >= count) return readBytes(channel, count);
  if (unfinishedBytes + count > MAX_UNFINISHED_BYTES)
    throw new HawserError('the laptop refused: too many requests are unfinished', 'refused');
  const deadline = setTimeout(() => channel.destroy(), DATA_MS).unref();
  unfinishedBytes += count;
  try {
    return await readBytes(channel, count);
  } finally {
    unfinishedBytes -= count;
    clearTimeout(deadline);
  }
}

async function readRequest(channel: Duplex): Promise<Frame | undefined> {
  const deadline = setTimeout(() => channel.destroy(), REQUEST_MS).unref();
  const readPayload = (_: Readable, count: number): Promise<Buffer | undefined> => {
    if (count <= MAX_REQUEST_BYTES) return readAnnounced(channel, count);
    throw new HawserError(`the laptop refused: a request can have at most ${MAX_REQUEST_BYTES} bytes`, 'refused');
  };
  try {
    for (;;) {
      const frame = await readFrame(channel, readPayload);
      if (!frame || frame.type === CallFrame.request) return frame;
    }
  } finally {
    clearTimeout(deadline);
  }
}

export function serveRequest(channel: Duplex, routes: readonly Route[]): void {
  void serve(channel, routes, undefined, readRequest);
}

/** Whenever more than `maxBytes` wait to be read, the fullest channels are reset. */
export function shedBeyond(maxBytes: number, stream: Duplex, mux: Mux): void {
  let bytes = 0;
  stream.on('data', ({ length }: Buffer) => {
    bytes += length;
    if (bytes < SHED_EVERY_BYTES) return;
    bytes = 0;
    mux.shed(maxBytes);
  });
}

/** Answers a host's calls on `stream`. */
export function serveHost(stream: Duplex, routes: readonly Route[], maxUnreadBytes?: number): Mux {
  const mux = new Mux(stream, 'dialer', (channel) => serveRequest(channel, routes));
  if (maxUnreadBytes !== undefined) shedBeyond(maxUnreadBytes, stream, mux);
  return mux;
}
