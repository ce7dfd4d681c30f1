// The sender lists what it has; the receiver decides about each item and asks. Both run ahead of the
// answers, so no file costs a round trip of its own.
import * as v from 'valibot';
import { attempt, HawserError } from '../errors';
import type { ResumableStream } from '../stream/resumable';
import { type Frame, FrameDecoder, nextEvent, writeFrame } from '../wire/frames';
import { Count, jsonFrame, type Schema, validate } from '../wire/json';
import { Signature } from './delta';
import { MAX_HOLE_BYTES } from './holes';

export const TransferFrame = { message: 0x40, data: 0x41 } as const;
/** Items listed but not yet settled. Enough small files to fill any window. */
export const MAX_OPEN_ITEMS = 4096;
export const MAX_PATH_BYTES = 4096;
export const MAX_DEPTH = 256;

/** A file name's bytes, one character each, because names need not be UTF-8. */
const Bytes = v.pipe(v.string(), v.maxLength(MAX_PATH_BYTES), v.regex(/^[\x01-\xff]+$/));

export const Item = v.object({
  kind: v.picklist(['file', 'directory', 'link', 'pipe']),
  path: Bytes,
  size: Count,
  mode: Count,
  mtimeMs: v.pipe(v.number(), v.minValue(-8.64e15), v.maxValue(8.64e15)),
  target: v.optional(Bytes),
  sparse: v.optional(v.boolean()),
});
export type Item = v.InferOutput<typeof Item>;

const Failure = v.object({ type: v.literal('failure'), id: v.optional(Count), path: v.string(), cause: v.string() });

/** Something that the user should know, and that is no failure. */
const Notice = v.object({ type: v.literal('notice'), path: v.string(), text: v.string() });

export const FromSender = v.variant('type', [
  v.object({ type: v.literal('totals'), files: Count, bytes: Count }),
  v.object({ type: v.literal('item'), id: Count, item: Item }),
  v.object({ type: v.literal('digests'), id: Count, digests: v.array(v.string()) }),
  v.object({ type: v.literal('verdict'), id: Count, replace: v.boolean() }),
  /** Data frames follow, up to `end`. If the receiver has offered that, `reuse` and `hole` stand in for some. */
  v.object({ type: v.literal('start'), id: Count }),
  v.object({ type: v.literal('reuse'), at: Count, bytes: Count }),
  v.object({ type: v.literal('hole'), bytes: v.pipe(Count, v.maxValue(MAX_HOLE_BYTES)) }),
  v.object({ type: v.literal('end'), digest: v.string() }),
  Failure,
  Notice,
  v.object({ type: v.literal('finish') }),
]);
export type FromSender = v.InferOutput<typeof FromSender>;

export const FromReceiver = v.variant('type', [
  v.object({
    type: v.literal('send'),
    id: Count,
    offset: Count,
    basis: v.optional(Signature),
    holes: v.optional(v.boolean()),
  }),
  v.object({ type: v.literal('skip'), id: Count, identical: v.boolean() }),
  /** Asks for the digests of the first `bytes` bytes, block by block. */
  v.object({ type: v.literal('digest'), id: Count, bytes: Count }),
  v.object({ type: v.literal('confirm'), id: Count }),
  Failure,
  Notice,
  /** What was, or in a dry run would be, done. Only for a `cp` that has asked. */
  v.object({ type: v.literal('change'), action: v.picklist(['copy', 'delete']), path: v.string() }),
  /** Everything that could be has been committed. With `again`, something was in the way and has been deleted. */
  v.object({ type: v.literal('done'), files: Count, again: v.optional(v.boolean()) }),
]);
export type FromReceiver = v.InferOutput<typeof FromReceiver>;

const Typed = v.object({ type: v.string() });

/** What `cp` calls a directory whose contents it copies. */
export const CONTENTS = '.';

/** Text as a path in a message. */
export function asBytes(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** A path from a message, for people. */
export function displayName(path: string): string {
  return Buffer.from(path.replace(/^\.\//, ''), 'latin1').toString();
}

export function brokenOff(peer: string): HawserError {
  return new HawserError(`the ${peer} stopped before the transfer was complete`);
}

/** One side's view of the stream: typed messages and data, joined into few writes. */
export class Conversation<In extends { type: string }, Out> {
  /** By type. The variant itself would try each in turn. */
  private readonly schemas: Map<unknown, Schema<In>>;
  private corked = false;

  constructor(
    private readonly stream: ResumableStream,
    incoming: Schema<In> & { options: readonly (Schema<In> & { entries: { type: { literal: string } } })[] },
  ) {
    this.schemas = new Map(incoming.options.map((option) => [option.entries.type.literal, option]));
    stream.allowCompression();
  }

  say(message: Out): void {
    this.cork();
    this.stream.write(jsonFrame(TransferFrame.message, message));
  }

  sendData(data: Buffer): void {
    this.cork();
    writeFrame(this.stream, TransferFrame.data, data);
  }

  /** Waits while the stream has enough to do. */
  async breathe(): Promise<void> {
    if (!this.stream.writableNeedDrain) return;
    this.uncork();
    await nextEvent(this.stream, 'drain');
  }

  /** Messages of unknown types are skipped. */
  async *listen(): AsyncGenerator<In | Buffer> {
    for await (const messages of this.listenInBatches()) yield* messages;
  }

  /** All that has come at once, which spares each message three promises. */
  async *listenInBatches(): AsyncGenerator<Iterable<In | Buffer>> {
    const frames: Frame[] = [];
    const decoder = new FrameDecoder((type, payload) => frames.push({ type, payload }), TransferFrame.data);
    for await (const chunk of this.stream.iterator({ destroyOnReturn: false })) {
      decoder.push(chunk);
      yield this.messagesIn(frames.splice(0));
    }
  }

  private *messagesIn(frames: readonly Frame[]): Generator<In | Buffer> {
    for (const { type, payload } of frames) {
      const message = type === TransferFrame.message ? this.parse(payload) : undefined;
      if (type === TransferFrame.data) yield payload;
      else if (message) yield message;
    }
  }

  private parse(payload: Buffer): In | undefined {
    const value = attempt(() => JSON.parse(payload.toString()));
    const schema = this.schemas.get(value?.type);
    if (!schema) validate(Typed, value);
    return schema && validate(schema, value);
  }

  private cork(): void {
    if (this.corked) return;
    this.corked = true;
    this.stream.cork();
    setImmediate(() => this.uncork());
  }

  private uncork(): void {
    if (this.corked) this.stream.uncork();
    this.corked = false;
  }
}
