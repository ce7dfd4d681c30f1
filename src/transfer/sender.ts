import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { causeOf, codeOf, HawserError } from '../errors';
import type { ResumableStream } from '../stream/resumable';
import { blockBytes, blockDigests, CHUNK_BYTES, Checksum } from './digests';
import {
  brokenOff,
  Conversation,
  displayName,
  FromReceiver,
  type FromSender,
  type Item,
  MAX_OPEN_ITEMS,
} from './messages';
import type { Report } from './report';
import type { Offered } from './walk';

export interface Sending {
  items(): Iterable<Offered>;
  /** Count the files first, for a progress bar on either side. */
  totals: boolean;
  /** Asks the user whether a different file at the other end may be replaced. */
  confirm?(name: string): Promise<boolean>;
}

type Listed = Extract<Offered, { item: Item }>;
type FileOffer = Extract<Offered, { stats: Stats }>;

function requireUnchanged(file: number, { stats }: FileOffer): void {
  const latest = fstatSync(file);
  if ((['ino', 'size', 'mtimeMs', 'ctimeMs'] as const).some((field) => latest[field] !== stats[field])) {
    throw new Error('it changed while it was being read');
  }
}

async function withFile(offer: FileOffer, work: (file: number) => Promise<void>): Promise<void> {
  const file = openSync(offer.path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    requireUnchanged(file, offer);
    await work(file);
    requireUnchanged(file, offer);
  } finally {
    closeSync(file);
  }
}

class Sender {
  private readonly talk: Conversation<FromReceiver, FromSender>;
  private readonly open = new Map<number, Listed>();
  private readonly unlisted: Iterator<Offered>;
  /** Chunks on their way, oldest first, with the offset at which the stream is done with each. */
  private readonly chunks: { data: Buffer; freeAt: number }[] = [];
  private nextId = 0;
  private listedAll = false;
  private finished = false;

  constructor(
    private readonly stream: ResumableStream,
    private readonly sending: Sending,
    private readonly report: Report,
  ) {
    this.talk = new Conversation(stream, FromReceiver);
    this.unlisted = sending.items()[Symbol.iterator]();
  }

  async run(): Promise<void> {
    if (this.sending.totals) await this.count();
    this.list();
    for await (const message of this.talk.listen()) {
      if (Buffer.isBuffer(message)) continue;
      if (message.type === 'done') {
        if (!this.finished) break;
        this.report.files = message.files;
        return;
      }
      if (message.type === 'failure') this.report.fail(displayName(message.path), message.cause);
      else await this.obey(message);
      this.list();
    }
    throw brokenOff('receiver');
  }

  private async count(): Promise<void> {
    const totals = { files: 0, bytes: 0 };
    for (const offer of this.sending.items()) {
      if ('pipe' in offer) return;
      if (!('item' in offer) || offer.item.kind === 'directory') continue;
      totals.bytes += offer.item.size;
      if (++totals.files % 1000 === 0) await yieldToOthers();
    }
    this.report.totals = totals;
    this.talk.say({ type: 'totals', ...totals });
  }

  private list(): void {
    while (!this.listedAll && this.open.size < MAX_OPEN_ITEMS) {
      const next = this.unlisted.next();
      if (next.done) {
        this.listedAll = true;
      } else if ('failed' in next.value) {
        this.fail(undefined, next.value.failed, next.value.cause);
      } else {
        this.open.set(this.nextId, next.value);
        this.talk.say({ type: 'item', id: this.nextId++, item: next.value.item });
      }
    }
    if (this.finished || !this.listedAll || this.open.size > 0) return;
    this.finished = true;
    this.talk.say({ type: 'finish' });
  }

  private fail(id: number | undefined, path: string, cause: string): void {
    this.report.fail(displayName(path), cause);
    this.talk.say({ type: 'failure', id, path, cause });
  }

  private async obey(order: Exclude<FromReceiver, { type: 'done' | 'failure' }>): Promise<void> {
    const { id } = order;
    const offer = this.open.get(id);
    if (!offer) throw new HawserError('the receiver asked for something that was not offered', 'protocol');
    try {
      if (order.type === 'digest') return await this.sendDigests(id, offer, order.bytes);
      if (order.type === 'confirm') {
        const replace = (await this.sending.confirm?.(displayName(offer.item.path))) ?? false;
        return this.talk.say({ type: 'verdict', id, replace });
      }
      if (order.type === 'send') {
        await this.sendContent(id, offer, Math.min(order.offset, offer.item.size));
      } else if (order.identical) {
        this.report.identical++;
        this.report.reusedBytes += offer.item.size;
      }
    } catch (error) {
      if (!this.over) this.fail(id, offer.item.path, causeOf(error));
    }
    this.open.delete(id);
  }

  private get over(): boolean {
    return this.stream.destroyed || this.stream.closedByPeer;
  }

  private async sendDigests(id: number, offer: Listed, bytes: number): Promise<void> {
    const digests: string[] = [];
    const { kind, size } = offer.item;
    if ('stats' in offer && kind === 'file') {
      await withFile(offer, async (file) => {
        for await (const digest of blockDigests(file, Math.min(bytes, size), blockBytes(size))) digests.push(digest);
      });
    }
    this.talk.say({ type: 'digests', id, digests });
  }

  /** Fresh memory costs page faults, so a chunk that has been acknowledged is used again. */
  private bufferFor(bytes: number): Buffer {
    const [oldest] = this.chunks;
    if (bytes < CHUNK_BYTES || !oldest || oldest.freeAt > this.stream.acked) return Buffer.allocUnsafe(bytes);
    this.chunks.shift();
    return oldest.data;
  }

  private async sendContent(id: number, offer: Listed, offset: number): Promise<void> {
    const checksum = new Checksum();
    const pass = async (data: Buffer): Promise<void> => {
      if (this.over) throw brokenOff('receiver');
      checksum.update(data);
      this.report.bytes += data.length;
      this.talk.sendData(data);
      await this.talk.breathe();
    };
    this.report.reusedBytes += offset;
    this.talk.say({ type: 'start', id });
    if ('pipe' in offer) {
      // An idle pipe must not keep the sender from noticing that the receiver has left.
      const stop = (): unknown => this.over && offer.pipe.destroy();
      this.stream.on('progress', stop).on('close', stop);
      for await (const chunk of offer.pipe) await pass(chunk);
    } else if (offer.item.kind === 'file') {
      await withFile(offer, async (file) => {
        for (let at = offset; at < offer.item.size; at += CHUNK_BYTES) {
          const data = this.bufferFor(Math.min(CHUNK_BYTES, offer.item.size - at));
          if (readSync(file, data, 0, data.length, at) < data.length)
            throw new Error('it changed while it was being read');
          await pass(data);
          if (data.length === CHUNK_BYTES) this.chunks.push({ data, freeAt: this.stream.written });
        }
      });
    }
    this.talk.say({ type: 'end', digest: checksum.digest() });
    this.report.files++;
  }
}

/** Resolves once the receiver has committed all that it could. What failed is in the report. */
export async function sendFiles(stream: ResumableStream, sending: Sending, report: Report): Promise<void> {
  try {
    await new Sender(stream, sending, report).run();
  } catch (error) {
    throw ['ERR_STREAM_PREMATURE_CLOSE', 'expired', 'gone'].includes(codeOf(error) ?? '')
      ? brokenOff('receiver')
      : error;
  } finally {
    await stream.close(0);
  }
}
