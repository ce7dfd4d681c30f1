import { Duplex } from 'node:stream';
import { now, within } from '../clock';
import { HawserError, ignore } from '../errors';
import { allocateFrame, encodeFrame, FrameDecoder, numberAt, numbersFrame } from '../wire/frames';
import { ByteQueue } from './byte-queue';
import { churned } from './churn';
import { MAX_WINDOW_BYTES, SendWindow } from './window';

export const StreamFrame = { seek: 0x20, data: 0x21, ack: 0x22, ping: 0x23, close: 0x24 } as const;

/** How far a peer may send beyond what this side's reader has taken. */
const RECEIVE_BYTES = MAX_WINDOW_BYTES;
const MAX_DATA_BYTES = 256 * 1024;
const ACK_BYTES = 4096;
const ACK_GAP_MS = 2;
/** A lone keystroke is acknowledged by its echo, and the echo by the next key or after this long. */
const ACK_DELAY_MS = 40;
const SMALL_WRITE_BYTES = 2048;

/**
 * A byte stream that outlives its connections, which it calls wires. Each side keeps what the other has
 * not acknowledged and sends it again on the next wire; the receiver skips what it already has.
 *
 * Beyond a Duplex's events it emits `wire` when one is attached or lost, and `progress` on each
 * acknowledgement. There is no half-close: `close()` ends both directions.
 */
export class ResumableStream extends Duplex {
  private wire: Duplex | undefined;
  private window = new SendWindow();
  private readonly unsent = new ByteQueue();
  private readonly unacked = new ByteQueue();
  private timings: { end: number; at: number }[] = [];
  private writing: { bytes: number; done: () => void } | undefined;
  private peerLimit = RECEIVE_BYTES;
  private pingAt: number | undefined;
  /** The first acknowledgement on a wire tells what earlier ones brought, and nothing about this one. */
  private greeted = false;
  /** Bytes written after the peer had left. */
  private discarded = 0;
  private received = 0;
  private receivedAt = 0;
  private reported = 0;
  private reportedAt = 0;
  private ackSoon: NodeJS.Immediate | undefined;
  private grantedLimit = RECEIVE_BYTES;
  private ackTimer: NodeJS.Timeout | undefined;

  /** Bytes that the peer has confirmed. */
  acked = 0;
  /** When the wire last brought anything. */
  heardAt = now();
  /** Since when an answer has been owed with nothing heard. */
  owedSince: number | undefined;
  closedByPeer = false;

  constructor() {
    super({ allowHalfOpen: true, writableHighWaterMark: MAX_DATA_BYTES });
  }

  get connected(): boolean {
    return this.wire !== undefined;
  }

  get roundTripMs(): number | undefined {
    return this.window.roundTripMs;
  }

  /** Bytes written so far. */
  get written(): number {
    const taken = this.acked + this.unacked.length + this.unsent.length + this.discarded;
    return taken + this.writableLength - (this.writing?.bytes ?? 0);
  }

  /** How many more bytes would leave at once. A writer that stops at zero never builds a queue. */
  get room(): number {
    if (!this.wire) return 0;
    const room = this.sendable - this.unsent.length;
    if (room < this.window.bytes / 4) this.window.limited();
    return Math.max(0, room);
  }

  private get sendable(): number {
    return Math.min(this.window.bytes, this.peerLimit - this.acked) - this.unacked.length;
  }

  /** Continues on a new wire, dropping the old one. */
  attach(wire: Duplex): void {
    if (this.destroyed || this.closedByPeer) {
      wire.end(encodeFrame(StreamFrame.close));
      return;
    }
    this.wire?.destroy();
    this.wire = wire;
    this.window = new SendWindow();
    this.unsent.prepend(this.unacked);
    this.timings = [];
    this.greeted = false;
    this.heardAt = now();
    this.owedSince = undefined;
    this.pingAt = undefined;
    this.listenTo(wire);
    wire.cork();
    wire.write(numbersFrame(StreamFrame.seek, this.acked));
    wire.write(this.ackFrame());
    this.transmit();
    wire.uncork();
    this.emit('wire');
    if (wire.destroyed || wire.readableEnded) this.dropWire();
  }

  dropWire(): void {
    const wire = this.wire;
    if (!wire) return;
    this.wire = undefined;
    wire.destroy();
    this.emit('wire');
  }

  ping(): void {
    if (!this.wire) return;
    this.pingAt = this.owedSince === undefined ? now() : undefined;
    this.owedSince ??= now();
    this.wire.write(encodeFrame(StreamFrame.ping));
  }

  /** Resolves true when the peer has confirmed all that was written, false if the stream ends first. */
  flushed(): Promise<boolean> {
    return new Promise((resolve) => {
      const check = (): void => {
        const done = this.acked >= this.written;
        if (!done && !this.destroyed && !this.closedByPeer) return;
        this.off('progress', check).off('close', check);
        resolve(done);
      };
      this.on('progress', check).on('close', check);
      check();
    });
  }

  /** Gives written bytes up to `patienceMs` to arrive, then tells the peer that the stream is over. */
  async close(patienceMs = 1000): Promise<void> {
    await within(patienceMs, this.flushed());
    const wire = this.wire;
    this.destroy();
    if (wire && !wire.destroyed) await within(200, new Promise((resolve) => wire.once('close', resolve)));
  }

  private listenTo(wire: Duplex): void {
    let position: number | undefined;
    const decoder = new FrameDecoder((type, payload) => {
      if (this.wire !== wire) return;
      if (type === StreamFrame.data) position = this.takeData(position, payload);
      else if (type === StreamFrame.ack) this.takeAck(numberAt(payload, 0), numberAt(payload, 1), numberAt(payload, 2));
      else if (type === StreamFrame.seek) position = numberAt(payload, 0);
      else if (type === StreamFrame.ping && !wire.writableNeedDrain) wire.write(this.ackFrame());
      else if (type === StreamFrame.close) this.abandon();
    }, StreamFrame.data);
    const lost = (): void => {
      if (this.wire === wire) this.dropWire();
    };
    wire.on('error', ignore).on('end', lost).on('close', lost);
    wire.on('data', (chunk: Buffer) => {
      if (this.wire !== wire) return;
      this.heardAt = now();
      this.owedSince = this.unacked.length > 0 ? this.heardAt : undefined;
      try {
        decoder.push(chunk);
      } catch (error) {
        this.destroy(error instanceof Error ? error : undefined);
      }
      this.acknowledge();
      churned(chunk.length);
    });
    wire.resume();
  }

  private takeData(position: number | undefined, data: Buffer): number {
    if (position === undefined || position > this.received || position + data.length > this.grantedLimit) {
      throw new HawserError('the peer sent bytes out of order or beyond the window', 'protocol');
    }
    const known = this.received - position;
    if (known < data.length) {
      this.received += data.length - known;
      this.receivedAt = this.heardAt;
      this.push(known === 0 ? data : data.subarray(known));
    }
    return position + data.length;
  }

  private takeAck(offset: number, limit: number, delayMs: number): void {
    const bytes = Math.max(0, offset - this.acked);
    if (bytes > this.unacked.length + this.unsent.length) {
      throw new HawserError('the peer acknowledged bytes that were never sent', 'protocol');
    }
    // The peer may have more from an earlier wire than this one has carried; this wire then skips ahead.
    const skipped = bytes - this.unacked.length;
    this.unacked.take(bytes);
    this.acked += bytes;
    if (skipped > 0) {
      this.unsent.take(skipped);
      this.wire?.write(numbersFrame(StreamFrame.seek, this.acked));
    }
    this.peerLimit = Math.max(this.peerLimit, limit);
    if (this.unacked.length === 0) this.owedSince = undefined;

    const pending = this.timings.findIndex(({ end }) => end > offset);
    const sentAt = this.timings.splice(0, pending < 0 ? this.timings.length : pending).at(-1)?.at;
    const askedAt = sentAt === undefined ? this.pingAt : sentAt + delayMs;
    const ms = askedAt !== undefined && askedAt < this.heardAt ? this.heardAt - askedAt : undefined;
    this.pingAt = undefined;
    if (this.greeted) this.window.acknowledged(this.heardAt, bytes, ms);
    this.greeted = true;
    this.transmit();
    this.emit('progress');
  }

  /** The peer is gone for good. What it sent is still read to the end. */
  abandon(): void {
    if (this.closedByPeer) return;
    this.closedByPeer = true;
    this.wire?.destroy();
    this.wire = undefined;
    this.once('end', () => this.destroy());
    this.push(null);
    this.read(0);
    this.finishWrite();
    this.emit('progress');
  }

  private ackFrame(): Buffer {
    this.reported = this.received;
    this.reportedAt = now();
    this.grantedLimit = Math.max(this.grantedLimit, this.received - this.readableLength + RECEIVE_BYTES);
    return numbersFrame(StreamFrame.ack, this.received, this.grantedLimit, Math.floor(now() - this.receivedAt));
  }

  private acknowledge(): void {
    const freed = this.received - this.readableLength + RECEIVE_BYTES - this.grantedLimit;
    if (this.received - this.reported >= ACK_BYTES || freed >= RECEIVE_BYTES / 8) {
      // Under load one acknowledgement serves all that a turn of the event loop reads.
      if (now() - this.reportedAt >= ACK_GAP_MS) this.wire?.write(this.ackFrame());
      else
        this.ackSoon ??= setImmediate(() => {
          this.ackSoon = undefined;
          this.wire?.write(this.ackFrame());
        });
    } else if (this.received > this.reported) {
      this.ackTimer ??= setTimeout(() => {
        this.ackTimer = undefined;
        if (this.received > this.reported) this.wire?.write(this.ackFrame());
      }, ACK_DELAY_MS);
    }
  }

  private transmit(): void {
    const wire = this.wire;
    if (!wire) return;
    while (this.unsent.length > 0 && this.sendable > 0) {
      // Small frames keep acknowledgements frequent on a slow link, and large ones are cheap on a fast one.
      const frameBytes = Math.min(MAX_DATA_BYTES, Math.max(ACK_BYTES, this.window.bytes >> 3));
      this.sendData(wire, Math.min(this.unsent.length, this.sendable, frameBytes));
    }
    if (this.unsent.length > 0) {
      if (this.unacked.length >= this.window.bytes) this.window.limited();
      return;
    }
    this.finishWrite();
  }

  private finishWrite(): void {
    const writing = this.writing;
    this.writing = undefined;
    writing?.done();
  }

  private sendData(wire: Duplex, bytes: number): void {
    const data = this.unsent.take(bytes);
    for (const chunk of data) this.unacked.push(chunk);
    const at = now();
    this.timings.push({ end: this.acked + this.unacked.length, at });
    this.owedSince ??= at;
    const parts = [allocateFrame(StreamFrame.data, bytes, 0), ...data];
    if (this.received > this.reported) parts.unshift(this.ackFrame());
    if (bytes < SMALL_WRITE_BYTES) {
      wire.write(Buffer.concat(parts));
      return;
    }
    wire.cork();
    for (const part of parts) wire.write(part);
    wire.uncork();
    churned(bytes);
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    if (this.closedByPeer) {
      for (const { chunk } of chunks) this.discarded += chunk.length;
      done();
      return;
    }
    const waiting = this.unsent.length;
    for (const { chunk } of chunks) this.unsent.push(chunk);
    this.writing = { bytes: this.unsent.length - waiting, done };
    this.transmit();
  }

  override _read(): void {}

  /** Node calls `_read` only once per push, but a peer held at the limit waits for news of every read. */
  override read(size?: number): Buffer | null {
    const chunk = super.read(size);
    if (chunk) this.acknowledge();
    return chunk;
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.ackTimer);
    const wire = this.wire;
    this.wire = undefined;
    if (wire) {
      const force = setTimeout(() => wire.destroy(), 5000).unref();
      wire.once('close', () => clearTimeout(force));
      wire.end(Buffer.concat([this.ackFrame(), encodeFrame(StreamFrame.close)]));
    }
    done(error);
  }
}
