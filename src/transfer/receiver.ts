import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { causeOf, codeOf, HawserError } from '../errors';
import type { ResumableStream } from '../stream/resumable';
import { CHUNK_BYTES, Checksum } from './digests';
import {
  brokenOff,
  Conversation,
  displayName,
  type FromReceiver,
  FromSender,
  type Item,
  MAX_OPEN_ITEMS,
} from './messages';
import type { Action, Report } from './report';
import { type Arrival, type Content, type Sink, SinkBroken, SKIP, type Step } from './sink';

/** How long the last word may take to reach a sender that is in an outage. */
const LAST_WORD_MS = 24 * 3_600_000;
/** While descriptions of this size wait for the sender, further files are sent whole. */
const MAX_SIGNATURE_BYTES = 32 * 1024 * 1024;

interface Open {
  id: number;
  item: Item;
  arrival: Arrival;
  asked?: Step;
}

interface Incoming {
  id: number;
  item: Item;
  checksum: Checksum;
  missing: number;
  reused: boolean;
  /** Undefined once the item has failed and the rest of it is being discarded. */
  content: Content | undefined;
}

function violation(what: string): HawserError {
  return new HawserError(`the sender broke the protocol: ${what}`, 'protocol');
}

class Receiver {
  private readonly talk: Conversation<FromSender, FromReceiver>;
  private readonly open = new Map<number, Open>();
  private incoming: Incoming | undefined;

  constructor(
    private readonly stream: ResumableStream,
    private readonly sink: Sink,
    private readonly report: Report,
  ) {
    this.talk = new Conversation(stream, FromSender);
  }

  async run(): Promise<void> {
    try {
      for await (const messages of this.talk.listenInBatches()) {
        for (const message of messages) {
          if (Buffer.isBuffer(message)) await this.takeData(message);
          else if (message.type === 'finish') return this.finish();
          else await this.take(message);
        }
      }
      throw brokenOff('sender');
    } finally {
      this.incoming?.content?.abandon(true);
      for (const { arrival } of this.open.values()) arrival.abandon?.();
    }
  }

  private take(message: Exclude<FromSender, { type: 'finish' }>): void | Promise<void> {
    switch (message.type) {
      case 'totals':
        this.report.totals = { files: message.files, bytes: message.bytes };
        return;
      case 'notice':
        return this.report.note(displayName(message.path), message.text);
      case 'item': {
        if (this.open.size >= MAX_OPEN_ITEMS || this.open.has(message.id)) throw violation('too many items at once');
        const open = { id: message.id, item: message.item, arrival: this.sink.arrival(message.item) };
        this.open.set(open.id, open);
        return this.decide(open, () => open.arrival.first());
      }
      case 'digests': {
        const open = this.awaiting(message.id, 'digest');
        return this.decide(open, () => open.arrival.compare?.(message.digests));
      }
      case 'verdict': {
        const open = this.awaiting(message.id, 'confirm');
        return this.decide(open, () => open.arrival.confirmed?.(message.replace));
      }
      case 'start':
        return this.start(this.awaiting(message.id, 'send'));
      case 'reuse':
        return this.reuse(message.at, message.bytes);
      case 'hole':
        return this.takeHole(message.bytes);
      case 'end':
        return this.end(message.digest);
      case 'failure':
        this.open.get(message.id ?? -1)?.arrival.abandon?.();
        this.open.delete(message.id ?? -1);
        this.incoming?.content?.abandon(false);
        this.incoming = undefined;
        return this.report.fail(displayName(message.path), message.cause);
    }
  }

  private awaiting(id: number, type: Step['type']): Open {
    const open = this.open.get(id);
    if (open?.asked?.type !== type || this.incoming) throw violation('an answer that was not asked for');
    return open;
  }

  private async decide(open: Open, next: () => Step | undefined | Promise<Step | undefined>): Promise<void> {
    let step: Step = SKIP;
    try {
      step = (await next()) ?? step;
    } catch (error) {
      this.fail(open.item.path, causeOf(error));
    }
    open.asked = step;
    if (step.type === 'skip') this.open.delete(open.id);
    if (step.type === 'skip' && step.changed) this.copied(open.item);
    if (step.type === 'skip' && step.identical) {
      this.report.identical++;
      this.report.reusedBytes += open.item.size;
    }
    const describing =
      step.type === 'send' && this.stream.writableLength < MAX_SIGNATURE_BYTES && open.arrival.describeBasis?.();
    const basis = describing ? await describing : undefined;
    this.talk.say({ ...step, id: open.id, ...(basis && { basis }) });
  }

  private start({ id, item, arrival, asked }: Open): void {
    const offset = asked?.type === 'send' ? asked.offset : 0;
    const missing = item.kind === 'pipe' ? Number.POSITIVE_INFINITY : item.size - offset;
    this.open.delete(id);
    this.report.reusedBytes += offset;
    this.incoming = { id, item, checksum: new Checksum(), missing, reused: false, content: undefined };
    try {
      this.incoming.content = arrival.open();
    } catch (error) {
      this.giveUp(this.incoming, error);
    }
  }

  private advance(bytes: number): Incoming {
    const { incoming } = this;
    if (!incoming || bytes > incoming.missing) throw violation('more data than was announced');
    incoming.missing -= bytes;
    return incoming;
  }

  private async takeData(data: Buffer): Promise<void> {
    const incoming = this.advance(data.length);
    incoming.checksum.update(data);
    this.report.bytes += data.length;
    try {
      await incoming.content?.write(data);
    } catch (error) {
      this.giveUp(incoming, error);
    }
  }

  /** The checksum covers these bytes too, so a wrong match or a basis that has changed cannot pass. */
  private async reuse(at: number, bytes: number): Promise<void> {
    const incoming = this.advance(bytes);
    const { content, checksum } = incoming;
    if (content && !content.readBasis) throw violation('it refers to a file that was not described');
    incoming.reused = true;
    this.report.reusedBytes += bytes;
    try {
      for (let done = 0; content?.readBasis && done < bytes; done += CHUNK_BYTES) {
        const data = content.readBasis(at + done, Math.min(CHUNK_BYTES, bytes - done));
        checksum.update(data);
        await content.write(data);
        await yieldToOthers();
      }
    } catch (error) {
      this.giveUp(incoming, error);
    }
  }

  private takeHole(bytes: number): void {
    const incoming = this.advance(bytes);
    if (incoming.content && !incoming.content.skip) throw violation('a hole that was not asked for');
    incoming.checksum.updateWithHole(bytes);
    this.report.bytes += bytes;
    try {
      incoming.content?.skip?.(bytes);
    } catch (error) {
      this.giveUp(incoming, error);
    }
  }

  private async end(digest: string): Promise<void> {
    const { incoming } = this;
    if (!incoming) throw violation('an end without a start');
    const whole = incoming.missing === 0 || incoming.item.kind === 'pipe';
    try {
      if (incoming.content && !(whole && incoming.checksum.digest() === digest)) {
        incoming.content.abandon(false);
        const advice = incoming.reused ? '; the file that it replaces may have changed meanwhile, so try again' : '';
        this.fail(incoming.item.path, `it did not arrive intact (checksum mismatch)${advice}`);
      } else if (incoming.content) {
        await incoming.content.commit();
        this.report.files++;
        this.copied(incoming.item);
      }
    } catch (error) {
      this.giveUp(incoming, error);
    }
    this.incoming = undefined;
  }

  /** A full disk ends the transfer. So does any failure of a pipe, which could go on for ever. */
  private giveUp(incoming: Incoming, error: unknown): void {
    incoming.content?.abandon(true);
    incoming.content = undefined;
    this.fail(incoming.item.path, causeOf(error));
    const hopeless = error instanceof SinkBroken || ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
    if (hopeless || incoming.item.kind === 'pipe') throw new HawserError('the transfer stopped before it was complete');
  }

  private fail(path: string, cause: string): void {
    this.report.fail(displayName(path), cause);
    this.talk.say({ type: 'failure', path, cause });
  }

  private copied({ path, kind }: Item): void {
    this.changed('copy', kind === 'directory' ? `${path}/` : path);
  }

  private changed(action: Action, path: string): void {
    if (!this.sink.itemizes) return;
    this.report.changed(action, displayName(path) || './');
    this.talk.say({ type: 'change', action, path });
  }

  private finish(): void {
    if (this.incoming || this.open.size > 0) throw violation('it finished with items outstanding');
    const { report, talk } = this;
    report.again = this.sink.finish({
      flawless: report.failures === 0,
      fail: (path, cause) => this.fail(path, cause),
      note: (path, text) => {
        report.note(displayName(path), text);
        talk.say({ type: 'notice', path, text });
      },
      deleted: (path) => this.changed('delete', path),
    });
    talk.say({ type: 'done', files: report.files, again: report.again });
  }
}

/** Resolves once the sender has been told that all is committed. What failed is in the report. */
export async function receiveFiles(stream: ResumableStream, sink: Sink, report: Report): Promise<void> {
  try {
    await new Receiver(stream, sink, report).run();
    await stream.close(LAST_WORD_MS);
  } catch (error) {
    await stream.close();
    throw ['ERR_STREAM_PREMATURE_CLOSE', 'expired', 'gone'].includes(codeOf(error) ?? '') ? brokenOff('sender') : error;
  }
}
