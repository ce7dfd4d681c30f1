import type { Readable, Writable } from 'node:stream';
import { HawserError } from '../errors';
import { writeNow } from '../stream/shortcuts';
import { SMALL_BYTES } from '../stream/sizes';

export const HEADER_BYTES = 5;
export const MAX_PAYLOAD_BYTES = 1024 * 1024;
const NUMBER_LIMIT = 2 ** 48;
const EMPTY: Buffer = Buffer.alloc(0);

export interface Frame {
  type: number;
  payload: Buffer;
}

/** A frame with its header written and its payload left for the caller to fill. */
export function allocateFrame(type: number, payloadBytes: number, allocatedBytes = payloadBytes): Buffer {
  if (payloadBytes > MAX_PAYLOAD_BYTES) throw tooLarge(payloadBytes);
  return putHeader(Buffer.allocUnsafe(HEADER_BYTES + allocatedBytes), type, payloadBytes);
}

// Buffer's own methods for these spend most of their time on checks, which an echo would pay for a dozen times.
function putWord(bytes: Buffer, at: number, value: number): void {
  for (let index = 0; index < 4; index++) bytes[at + index] = value >>> (24 - 8 * index);
}

function wordAt(bytes: Buffer, at: number): number {
  let value = 0;
  for (let index = 0; index < 4; index++) value = value * 256 + (bytes[at + index] ?? 0);
  return value;
}

export function putHeader(frame: Buffer, type: number, payloadBytes: number): Buffer {
  frame[0] = type;
  putWord(frame, 1, payloadBytes);
  return frame;
}

export function encodeFrame(type: number, payload: Uint8Array = EMPTY): Buffer {
  const frame = allocateFrame(type, payload.length);
  frame.set(payload, HEADER_BYTES);
  return frame;
}

/** Writes a frame without copying a large payload. Returns false when the stream wants a pause. */
export function writeFrame(stream: Writable, type: number, payload: Buffer = EMPTY): boolean {
  if (payload.length < SMALL_BYTES) return writeNow(stream, encodeFrame(type, payload));
  stream.cork();
  stream.write(allocateFrame(type, payload.length, 0));
  stream.write(payload);
  stream.uncork();
  return !stream.writableNeedDrain;
}

/** A frame of u64 numbers. */
export function numbersFrame(type: number, ...numbers: number[]): Buffer {
  const frame = allocateFrame(type, numbers.length * 8);
  let at = HEADER_BYTES;
  for (const value of numbers) {
    if (!(value >= 0 && value < NUMBER_LIMIT)) throw new RangeError(`a frame cannot hold the number ${value}`);
    putWord(frame, at, value / 2 ** 32);
    putWord(frame, at + 4, value);
    at += 8;
  }
  return frame;
}

export function numberAt(payload: Buffer, index: number): number {
  const value = wordAt(payload, index * 8) * 2 ** 32 + wordAt(payload, index * 8 + 4);
  if (payload.length < index * 8 + 8 || value >= NUMBER_LIMIT) {
    throw new HawserError('a frame holds a missing or impossible number', 'protocol');
  }
  return value;
}

function tooLarge(bytes: number): HawserError {
  return new HawserError(`a frame of ${bytes} bytes is over the limit of ${MAX_PAYLOAD_BYTES}`, 'protocol');
}

/**
 * Cuts a byte stream into frames. The payload of `bulkType` is handed on in pieces as it arrives,
 * so bulk data is never copied or held back.
 */
export class FrameDecoder {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private headerBytes = 0;
  private missing = 0;
  private parts: Buffer[] = [];

  constructor(
    private readonly onFrame: (type: number, payload: Buffer) => void,
    private readonly bulkType?: number,
  ) {}

  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.headerBytes < HEADER_BYTES) {
        while (this.headerBytes < HEADER_BYTES && at < chunk.length) this.header[this.headerBytes++] = chunk[at++] ?? 0;
        if (this.headerBytes < HEADER_BYTES) return;
        this.missing = wordAt(this.header, 1);
        if (this.missing > MAX_PAYLOAD_BYTES) throw tooLarge(this.missing);
      }
      const piece = chunk.subarray(at, at + this.missing);
      at += piece.length;
      this.missing -= piece.length;
      if (this.missing === 0) this.headerBytes = 0;
      this.take(this.header[0] ?? 0, piece);
    }
  }

  private take(type: number, piece: Buffer): void {
    if (type === this.bulkType) {
      if (piece.length > 0) this.onFrame(type, piece);
    } else if (this.missing > 0) {
      this.parts.push(piece);
    } else {
      this.onFrame(type, this.parts.length === 0 ? piece : Buffer.concat([...this.parts.splice(0), piece]));
    }
  }
}

/** Calls `onFrame` for each frame of a stream. Whatever it throws destroys the stream with that error. */
export function onFrames(stream: Readable, onFrame: (type: number, payload: Buffer) => void, bulkType?: number): void {
  const decoder = new FrameDecoder(onFrame, bulkType);
  stream.on('data', (chunk: Buffer) => {
    try {
      decoder.push(chunk);
    } catch (error) {
      stream.destroy(error instanceof Error ? error : undefined);
    }
  });
}

/** Resolves once `event` fires or the stream is over. */
export function nextEvent(stream: Readable | Writable, event: 'readable' | 'drain'): Promise<void> {
  const events = event === 'readable' ? [event, 'end', 'close'] : [event, 'close'];
  return new Promise((resolve) => {
    if (stream.destroyed) return resolve();
    const finish = (): void => {
      for (const name of events) stream.off(name, finish);
      resolve();
    };
    for (const name of events) stream.on(name, finish);
  });
}

/** Takes exactly `count` bytes and leaves the rest in the stream. Undefined if it ends first. */
export async function readBytes(stream: Readable, count: number): Promise<Buffer | undefined> {
  // Pieces are copied as they come, because each would keep the whole chunk that it came in alive.
  let bytes: Buffer | undefined;
  let missing = count;
  while (missing > 0) {
    const part: Buffer | null = stream.read(Math.min(missing, stream.readableLength));
    if (part) {
      if (part.length === count) return part;
      bytes ??= Buffer.allocUnsafe(count);
      missing -= part.copy(bytes, count - missing);
    } else if (stream.readableEnded || stream.destroyed) {
      return undefined;
    } else {
      await nextEvent(stream, 'readable');
    }
  }
  return bytes ?? EMPTY;
}

/** Takes exactly one frame, so that the stream can change hands afterwards. */
export async function readFrame(stream: Readable, readPayload = readBytes): Promise<Frame | undefined> {
  const header = await readBytes(stream, HEADER_BYTES);
  if (!header) return undefined;
  const length = wordAt(header, 1);
  if (length > MAX_PAYLOAD_BYTES) throw tooLarge(length);
  const payload = await readPayload(stream, length);
  return payload && { type: header[0] ?? 0, payload };
}
