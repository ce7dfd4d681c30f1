import * as v from 'valibot';
import { MAX_COLS, MAX_ROWS } from '../config/limits';
import { HawserError } from '../errors';
import { encodeFrame } from './frames';

/** The frames of a session. Types 0x01 to 0x05 and 0x81 to 0x83 are the public base frames. */
export const TerminalFrame = {
  input: 0x01,
  subscribe: 0x02,
  status: 0x03,
  resize: 0x04,
  kill: 0x05,
  output: 0x81,
  statusReply: 0x82,
  exit: 0x83,
  /** The number of the next output byte, sent wherever counting output frames would not give it. */
  offset: 0x92,
  /** Deflated bytes that draw history and screen. */
  paint: 0x93,
  /** So many bytes left the ring before this client read them. */
  gap: 0x94,
  /** Another client took the session with --force. */
  displaced: 0x95,
  /** The session's size, for clients that keep a screen model of their own. */
  size: 0x96,
  /** The session's new name, in UTF-8. */
  name: 0x97,
  /** From a client: a number of its choice, after some input. */
  checkpoint: 0x06,
  /** That number, once the program has had that input for 50 ms, and after all output until then. */
  reached: 0x98,
  /** Deflated bytes that draw the screen's rows, to be shown while a long painting follows. */
  preview: 0x99,
} as const;

/** The most that one paint frame inflates to. */
export const PAINT_BYTES = 512 * 1024;

export const STATE_CODES = { idle: 0, thinking: 1, streaming: 2, tool_use: 3, active: 4, dead: 255 } as const;
export type State = keyof typeof STATE_CODES;

export function isState(name: string): name is State {
  return Object.hasOwn(STATE_CODES, name);
}

const PixelCount = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(0xffff));
const Pixels = v.object({ width: PixelCount, height: PixelCount });
export type Pixels = v.InferOutput<typeof Pixels>;

export const Size = v.object({
  cols: v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(MAX_COLS)),
  rows: v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(MAX_ROWS)),
  /** Of the whole window, if the terminal tells them. */
  pixels: v.optional(Pixels),
});
export type Size = v.InferOutput<typeof Size>;
export const DEFAULT_SIZE: Size = { cols: 80, rows: 24 };

export function sizeFrame(type: number, { cols, rows, pixels }: Size): Buffer {
  const numbers = pixels ? [cols, rows, pixels.width, pixels.height] : [cols, rows];
  const payload = Buffer.alloc(2 * numbers.length);
  for (const [index, number] of numbers.entries()) payload.writeUInt16BE(number, 2 * index);
  return encodeFrame(type, payload);
}

export function cellsOnly({ cols, rows }: Size): Size {
  return { cols, rows };
}

export function withPixels(size: Size, width: number | undefined, height: number | undefined): Size {
  const usable = (pixels: number): number => Math.max(1, Math.min(0xffff, Math.round(pixels)));
  return width && height ? { ...size, pixels: { width: usable(width), height: usable(height) } } : size;
}

/** What is left for the session of a window with a status bar. A very low one has no bar. */
export function withoutLastRow(size: Size): Size {
  const { cols, rows, pixels } = size;
  if (rows < 3) return size;
  return withPixels({ cols, rows: rows - 1 }, pixels?.width, pixels && (pixels.height * (rows - 1)) / rows);
}

/** A terminal that does not know its size reports zero. */
export function usableSize(cols: number | undefined, rows: number | undefined): Size {
  return { cols: Math.min(cols || DEFAULT_SIZE.cols, MAX_COLS), rows: Math.min(rows || DEFAULT_SIZE.rows, MAX_ROWS) };
}

function atLeast(payload: Buffer, bytes: number, name: string): Buffer {
  if (payload.length < bytes) throw new HawserError(`a ${name} frame needs ${bytes} bytes`, 'protocol');
  return payload;
}

export function decodeSize(payload: Buffer): Size {
  const size = usableSize(atLeast(payload, 4, 'resize').readUInt16BE(0), payload.readUInt16BE(2));
  return payload.length < 8 ? size : withPixels(size, payload.readUInt16BE(4), payload.readUInt16BE(6));
}

export function exitFrame(code: number): Buffer {
  const payload = Buffer.alloc(4);
  payload.writeInt32BE(code);
  return encodeFrame(TerminalFrame.exit, payload);
}

export function decodeExit(payload: Buffer): number {
  return atLeast(payload, 4, 'exit').readInt32BE(0);
}

export interface BaseStatus {
  pid: number;
  idleMs: number;
  alive: boolean;
  state: State;
  stateMs: number;
}

export function statusReplyFrame(status: BaseStatus): Buffer {
  const clamp = (ms: number): number => Math.min(Math.max(0, Math.round(ms)), 0xffff_ffff);
  const payload = Buffer.alloc(15);
  payload.writeUInt32BE(status.pid, 0);
  payload.writeUInt32BE(clamp(status.idleMs), 4);
  payload[8] = status.alive ? 1 : 0;
  payload[9] = STATE_CODES[status.state];
  payload.writeUInt32BE(clamp(status.stateMs), 10);
  return encodeFrame(TerminalFrame.statusReply, payload);
}
