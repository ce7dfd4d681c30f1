import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { causeOf, HawserError, ignore } from '../errors';
import { type Frame, readBytes, readFrame } from './frames';
import { jsonFrame, parseJson, type Schema, validate } from './json';

/** Rises only if peers can no longer talk at all. Additions are announced as capabilities. */
export const PROTOCOL_VERSION = 1;

const GREETING = Buffer.of(0x00);
export const CallFrame = { request: 0x10, reply: 0x90, event: 0x91 } as const;

const Envelope = v.object({ op: v.string(), protocol: v.optional(v.number(), PROTOCOL_VERSION), args: v.unknown() });
const Reply = v.union([
  v.object({ error: v.object({ code: v.string(), message: v.string() }) }),
  v.object({ value: v.unknown() }),
]);

/** A request and its reply. After some, the connection carries a byte stream. */
export interface Operation<Args, Request, Result> {
  name: string;
  request: Schema<Request, Args>;
  reply: Schema<Result>;
}

export function operation<Args, Request, Result>(
  name: string,
  request: Schema<Request, Args>,
  reply: Schema<Result>,
): Operation<Args, Request, Result> {
  return { name, request, reply };
}

/**
 * Makes one call on a fresh connection and leaves it open. A failed call destroys it. The request may go out
 * right behind another call that will hand the connection on; its answer is then read `after` that one's.
 */
export async function call<Args, Request, Result>(
  socket: Duplex,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
  onEvent: (payload: Buffer) => void = ignore,
  after?: Promise<unknown>,
): Promise<Result> {
  socket.on('error', ignore);
  try {
    socket.write(jsonFrame(CallFrame.request, { op: op.name, protocol: PROTOCOL_VERSION, args }));
    await after;
    const greeting = await readBytes(socket, 1);
    if (greeting && !greeting.equals(GREETING)) throw new HawserError('the peer is not hawser', 'unsupported');
    for (let frame = await readFrame(socket); frame; frame = await readFrame(socket)) {
      if (frame.type === CallFrame.event) onEvent(frame.payload);
      if (frame.type !== CallFrame.reply) continue;
      const reply = parseJson(Reply, frame.payload);
      if ('error' in reply) throw new HawserError(reply.error.message, reply.error.code);
      return validate(op.reply, reply.value);
    }
    throw new HawserError('the connection closed before the answer came', 'lost');
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Makes one call and closes the connection. */
export async function callOnce<Args, Request, Result>(
  socket: Duplex,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
  onEvent?: (payload: Buffer) => void,
): Promise<Result> {
  const result = await call(socket, op, args, onEvent);
  socket.destroy();
  return result;
}

const HANG_UP_MS = 50;

export interface Caller {
  /** Aborts when the caller hangs up. */
  readonly signal: AbortSignal;
  tell(event: unknown): void;
}

export interface Route {
  name: string;
  run(args: unknown, socket: Duplex): Promise<void>;
}

/** A stream tells of its end only once it has been read, but it gives less than it is asked for only at its end. */
function hasEnded(socket: Duplex): boolean {
  const rest = socket.readableLength < socket.readableHighWaterMark && socket.read(socket.readableLength + 1);
  if (rest) socket.unshift(rest);
  return Boolean(rest);
}

function callerOn(socket: Duplex, hangUp = new AbortController()): Caller {
  const abort = (): void => hangUp.abort();
  socket.once('end', abort).once('close', abort);
  if (socket.destroyed) abort();
  return { signal: hangUp.signal, tell: (event) => socket.writable && socket.write(jsonFrame(CallFrame.event, event)) };
}

/** Ends a connection without waiting for a peer that may have vanished. */
function finish(socket: Duplex, last: Buffer): void {
  if (socket.writable) socket.end(last, () => socket.destroy());
  else socket.destroy();
}

export function route<Args, Request, Result>(
  op: Operation<Args, Request, Result>,
  answer: (request: Request, caller: Caller) => NoInfer<Result> | Promise<NoInfer<Result>>,
): Route {
  return {
    name: op.name,
    run: async (args, socket) => {
      const value = await answer(validate(op.request, args), callerOn(socket));
      finish(socket, jsonFrame(CallFrame.reply, { value }));
    },
  };
}

/**
 * A route that keeps the connection: `accept` sends the reply and hands the connection over. With `leadsOn`, another
 * request may wait unread behind this one, and a hang-up behind that is looked for.
 */
export function streamRoute<Args, Request, Result>(
  op: Operation<Args, Request, Result>,
  answer: (request: Request, accept: (value: NoInfer<Result>) => Duplex, caller: Caller) => void | Promise<void>,
  { leadsOn = false } = {},
): Route {
  return {
    name: op.name,
    run: async (args, socket) => {
      const hangUp = new AbortController();
      const look = leadsOn ? setInterval(() => hasEnded(socket) && hangUp.abort(), HANG_UP_MS) : undefined;
      const accept = (value: Result): Duplex => {
        clearInterval(look);
        socket.write(jsonFrame(CallFrame.reply, { value }));
        return socket;
      };
      try {
        await answer(validate(op.request, args), accept, callerOn(socket, hangUp));
      } finally {
        clearInterval(look);
      }
    },
  };
}

async function dispatch(socket: Duplex, routes: readonly Route[], payload: Buffer): Promise<void> {
  const { op, protocol, args } = parseJson(Envelope, payload);
  if (protocol !== PROTOCOL_VERSION) {
    throw new HawserError(
      `one side speaks hawser protocol ${protocol} and the other ${PROTOCOL_VERSION}; install the same hawser on every laptop`,
      'unsupported',
    );
  }
  const found = routes.find(({ name }) => name === op);
  if (!found) throw new HawserError(`the hawser at the other end is too old for "${op.slice(0, 40)}"`, 'unsupported');
  await found.run(args ?? {}, socket);
}

/**
 * Greets a connection and answers its request. Frames before the request go to `onOther`.
 * Resolves true if the peer stopped sending without making one.
 */
export async function serve(
  socket: Duplex,
  routes: readonly Route[],
  onOther?: (frame: Frame) => void | Promise<void>,
  nextFrame: (socket: Duplex) => Promise<Frame | undefined> = readFrame,
): Promise<boolean> {
  socket.on('error', ignore);
  socket.write(GREETING);
  try {
    for (let frame = await nextFrame(socket); frame; frame = await nextFrame(socket)) {
      if (frame.type === CallFrame.request) {
        await dispatch(socket, routes, frame.payload);
        return false;
      }
      await onOther?.(frame);
    }
    if (!onOther) socket.destroy();
    return true;
  } catch (error) {
    const code = error instanceof HawserError ? error.code : 'failed';
    finish(socket, jsonFrame(CallFrame.reply, { error: { code, message: causeOf(error) } }));
    return false;
  }
}
