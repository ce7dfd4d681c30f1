// Ways past the queues of Node's streams for when those are empty. A key finds every cache cold, so its time goes
// with the amount of code on its way, and the streams and the ticks that they schedule are much of that.
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { Readable, type Writable } from 'node:stream';
import { noteSmallWrite } from '../daemon/tiering';
import { SMALL_BYTES } from './sizes';

/** A stream of our own that can take a small write without its queue. */
export interface Shortcut {
  /** Is called only while nothing is queued. Returns false if it has not taken the bytes. */
  takeNow(bytes: Buffer): boolean;
}

/** Whether a chunk that is pushed now has no need to wait. */
export function takesAtOnce(stream: Readable): boolean {
  return stream.readableFlowing === true && stream.readableLength === 0 && stream.listenerCount('data') > 0;
}

/** As `stream.push(chunk)`, for a stream of bytes that is not pushed to from its own `_read`. */
export function pushNow(stream: Readable, chunk: Buffer | null): boolean {
  if (!chunk || !takesAtOnce(stream)) return Readable.prototype.push.call(stream, chunk);
  stream.emit('data', chunk);
  return true;
}

/** From now on, what a socket or a terminal reads takes the way of `pushNow`. */
export function readDirectly(stream: Readable): void {
  if (stream instanceof Socket) stream.push = (chunk: Buffer | null): boolean => pushNow(stream, chunk);
}

/** As `Buffer.concat`, without its checks. */
export function joined(pieces: readonly Buffer[]): Buffer {
  let length = 0;
  for (const piece of pieces) length += piece.length;
  const all = Buffer.allocUnsafe(length);
  let at = 0;
  for (const piece of pieces) {
    all.set(piece, at);
    at += piece.length;
  }
  return all;
}

/** How many of the bytes the kernel has taken. Whatever went wrong, the stream's own write will find again. */
function writeToKernel(socket: Socket & { _handle?: { fd: number } }, bytes: Buffer): number {
  noteSmallWrite();
  const fd = socket._handle?.fd;
  try {
    return fd === undefined || fd < 0 || socket.connecting ? 0 : writeSync(fd, bytes);
  } catch {
    return 0;
  }
}

/** As `stream.write(bytes)`. */
export function writeNow(stream: Writable & Partial<Shortcut>, bytes: Buffer): boolean {
  if (bytes.length >= SMALL_BYTES || !stream.writable || stream.writableLength > 0 || stream.writableCorked)
    return stream.write(bytes);
  if (stream.takeNow) return stream.takeNow(bytes) || stream.write(bytes);
  const taken = stream instanceof Socket ? writeToKernel(stream, bytes) : 0;
  return taken === bytes.length || stream.write(bytes.subarray(taken));
}
