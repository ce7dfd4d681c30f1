import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { causeOf, codeOf, HawserError } from '../errors';
import type { ResumableStream } from '../stream/resumable';
import { ContentSender } from './content-sender';
import { Checksum } from './digests';
import {
  brokenOff,
  Conversation,
  displayName,
  FromReceiver,
  type FromSender,
  type Item,
  MAX_OPEN_ITEMS,
} from './messages';
import { isNews, type News, type Report, takeNews } from './report';
import { SourceFile } from './source-file';
import type { Offered, Pipe } from './walk';

export interface Sending {
  items(): Iterable<Offered>;
  /** Count the files first, for a progress bar on either side. */
  totals: boolean;
  /** Asks the user whether a different file at the other end may be replaced. */
  confirm?(name: string): Promise<boolean>;
}

type Listed = { item: Item; file?: SourceFile; pipe?: Pipe };

/** A file written this lately may be a log. Sampling costs a read, so in a tree of fresh files only the freshest get it. */
const ACTIVE_MS = { any: 1000, few: 24 * 3_600_000 };
const FEW_SAMPLES = 1000;

class Sender {
  private readonly talk: Conversation<FromReceiver, FromSender>;
  private readonly open = new Map<number, Listed>();
  private readonly unlisted: Iterator<Offered>;
  private readonly content: ContentSender;
  private nextId = 0;
  private samples = 0;
  private listedAll = false;
  private finished = false;

  constructor(
    stream: ResumableStream,
    private readonly sending: Sending,
    private readonly report: Report,
  ) {
    this.talk = new Conversation(stream, FromReceiver);
    this.content = new ContentSender(stream, this.talk, report);
    this.unlisted = sending.items()[Symbol.iterator]();
  }

  async run(): Promise<void> {
    if (this.sending.totals) await this.count();
    this.list();
    for await (const messages of this.talk.listenInBatches()) {
      for (const message of messages) {
        if (Buffer.isBuffer(message)) continue;
        if (message.type === 'done') {
          if (!this.finished) throw brokenOff('receiver');
          this.report.files = message.files;
          this.report.again = message.again === true;
          return;
        }
        if (isNews(message)) takeNews(message, this.report);
        else await this.obey(message);
        this.list();
      }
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
        this.open.set(this.nextId, this.prepare(next.value));
        this.talk.say({ type: 'item', id: this.nextId++, item: next.value.item });
      }
    }
    if (this.finished || !this.listedAll || this.open.size > 0) return;
    this.finished = true;
    this.talk.say({ type: 'finish' });
  }

  private prepare(offer: Extract<Offered, { item: Item }>): Listed {
    const { item } = offer;
    if ('pipe' in offer || item.kind !== 'file') return offer;
    const file = new SourceFile(offer.path, offer.stats);
    if (Date.now() - item.mtimeMs < (this.samples < FEW_SAMPLES ? ACTIVE_MS.few : ACTIVE_MS.any)) {
      this.samples++;
      file.takeSample();
    }
    if (offer.stats.mode & 0o6000) this.note(item, 'its setuid or setgid bit is not kept');
    return { item, file };
  }

  private note({ path }: Item, text: string): void {
    this.report.note(displayName(path), text);
    this.talk.say({ type: 'notice', path, text });
  }

  private fail(id: number | undefined, path: string, cause: string): void {
    this.report.fail(displayName(path), cause);
    this.talk.say({ type: 'failure', id, path, cause });
  }

  private async obey(order: Exclude<FromReceiver, News | { type: 'done' }>): Promise<void> {
    const { id } = order;
    const offer = this.open.get(id);
    if (!offer) throw new HawserError('the receiver asked for something that was not offered', 'protocol');
    try {
      if (order.type === 'digest')
        return this.talk.say({ type: 'digests', id, digests: (await offer.file?.digests(order.bytes)) ?? [] });
      if (order.type === 'confirm') {
        const replace = (await this.sending.confirm?.(displayName(offer.item.path))) ?? false;
        return this.talk.say({ type: 'verdict', id, replace });
      }
      if (order.type === 'send') {
        await this.sendContent(offer, order);
      } else if (order.identical) {
        this.report.identical++;
        this.report.reusedBytes += offer.item.size;
      }
      if (offer.file?.grew && (order.type === 'send' || order.identical))
        this.note(
          offer.item,
          `it grew during the transfer; the copy has the ${offer.item.size} bytes that were there at the start`,
        );
    } catch (error) {
      if (!this.content.over) this.fail(id, offer.item.path, causeOf(error));
    }
    this.open.delete(id);
  }

  private async sendContent(
    { file, pipe, item }: Listed,
    order: Extract<FromReceiver, { type: 'send' }>,
  ): Promise<void> {
    const offset = Math.min(order.offset, item.size);
    this.report.reusedBytes += offset;
    this.talk.say({ type: 'start', id: order.id });
    const digest = await (pipe
      ? this.content.sendPipe(pipe)
      : file && this.content.sendFile(file, { ...order, offset }));
    this.talk.say({ type: 'end', digest: digest ?? new Checksum().digest() });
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
