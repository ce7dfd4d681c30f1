import { Duplex } from 'node:stream';
import { HawserError, ignore } from '../errors';
import { allocateFrame, encodeFrame, numberAt, numbersFrame, onFrames } from '../wire/frames';
import { ByteQueue } from './byte-queue';

export const MuxFrame = {
  open: 0x30,
  /** Names the channel that the following data frames belong to. */
  select: 0x31,
  data: 0x32,
  end: 0x33,
  reset: 0x34,
  credit: 0x35,
  ping: 0x36,
  pong: 0x37,
} as const;

export const MAX_CHANNELS = 4096;
/** A channel's credit starts small and doubles while its reader keeps up, so idle ones cost little. */
const FIRST_CREDIT_BYTES = 256 * 1024;
const MAX_CREDIT_BYTES = 8 * 1024 * 1024;
/** The most that one channel sends before the others get a turn. */
const TURN_BYTES = 256 * 1024;

/** Data waits for the carrier, but answers such as pongs do not, and a peer could make them pile up. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;

/** One byte stream of a Mux, with backpressure and half-close of its own. */
class Channel extends Duplex {
  private readonly unsent = new ByteQueue();
  private writeDone: (() => void) | undefined;
  private sendCredit = FIRST_CREDIT_BYTES;
  private receiveCredit = FIRST_CREDIT_BYTES;
  private creditTarget = FIRST_CREDIT_BYTES;
  private sentEnd = false;
  private peerEnded = false;
  private peerGone = false;

  constructor(
    private readonly mux: Mux,
    readonly id: number,
  ) {
    super({ allowHalfOpen: true, writableHighWaterMark: TURN_BYTES });
    this.on('error', ignore);
  }

  /** Sends one turn's worth, and asks for another turn if more is waiting. */
  takeTurn(): void {
    if (!this.writeDone || this.destroyed) return;
    const pieces = this.unsent.take(this.peerGone ? this.unsent.length : Math.min(TURN_BYTES, this.sendCredit));
    for (const piece of pieces) this.sendCredit -= piece.length;
    if (!this.peerGone) this.mux.sendData(this.id, pieces);
    if (this.unsent.length === 0) {
      const done = this.writeDone;
      this.writeDone = undefined;
      done();
    } else if (this.sendCredit > 0) {
      this.mux.schedule(this);
    }
  }

  takeData(data: Buffer): void {
    this.receiveCredit -= data.length;
    if (this.receiveCredit < 0 || this.peerEnded) throw new HawserError('a channel overran its credit', 'protocol');
    this.push(data);
    this.grant();
  }

  takeCredit(bytes: number): void {
    this.sendCredit += bytes;
    this.mux.schedule(this);
  }

  takeEnd(): void {
    this.peerEnded = true;
    this.push(null);
    this.read(0);
  }

  /** What a peer sent before a clean end is still read; anything else is cut off. */
  takeReset(): void {
    this.peerGone = true;
    if (!this.peerEnded || this.readableEnded) this.destroy();
    else this.once('end', () => this.destroy());
    this.takeTurn();
  }

  private grant(): void {
    if (this.peerEnded || this.receiveCredit + this.readableLength > this.creditTarget * 0.75) return;
    if (this.readableLength === 0) this.creditTarget = Math.min(MAX_CREDIT_BYTES, this.creditTarget * 1.5);
    const bytes = Math.floor(this.creditTarget) - this.receiveCredit - this.readableLength;
    this.receiveCredit += bytes;
    this.mux.send(numbersFrame(MuxFrame.credit, this.id, bytes));
  }

  override _read(): void {}

  override read(size?: number): Buffer | null {
    const chunk = super.read(size);
    if (chunk) this.grant();
    return chunk;
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    for (const { chunk } of chunks) this.unsent.push(chunk);
    this.writeDone = done;
    this.mux.schedule(this);
  }

  override _final(done: () => void): void {
    this.sentEnd = true;
    if (!this.peerGone) this.mux.send(numbersFrame(MuxFrame.end, this.id));
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.mux.forget(this.id);
    if (!this.peerGone && !(this.sentEnd && this.peerEnded)) this.mux.send(numbersFrame(MuxFrame.reset, this.id));
    done(error);
  }
}

/** Many channels over one byte stream. Opening one costs no round trip. */
export class Mux {
  private readonly channels = new Map<number, Channel>();
  private readonly waiting = new Set<Channel>();
  private nextId: number;
  private sendingTo = 0;
  private receivingFor = 0;
  private flushing = false;
  onPong: () => void = ignore;

  constructor(
    private readonly carrier: Duplex,
    side: 'dialer' | 'acceptor',
    private readonly onChannel: (channel: Duplex) => void = (channel) => channel.destroy(),
  ) {
    this.nextId = side === 'dialer' ? 1 : 2;
    onFrames(carrier, (type, payload) => this.receive(type, payload), MuxFrame.data);
    carrier.on('error', ignore).on('drain', () => this.flush());
    carrier.once('end', () => carrier.destroy());
    carrier.once('close', () => {
      for (const channel of [...this.channels.values()]) channel.takeReset();
    });
    carrier.resume();
  }

  open(): Duplex {
    if (this.carrier.destroyed) throw new HawserError('the connection is closed', 'lost');
    if (this.channels.size >= MAX_CHANNELS)
      throw new HawserError(`over ${MAX_CHANNELS} connections at once`, 'refused');
    const channel = new Channel(this, this.nextId);
    this.nextId += 2;
    this.channels.set(channel.id, channel);
    this.send(numbersFrame(MuxFrame.open, channel.id));
    return channel;
  }

  /** Channels that are open. */
  get size(): number {
    return this.channels.size;
  }

  /** Resets the fullest channels until no more than `maxBytes` wait to be read in all of them together. */
  shed(maxBytes: number): void {
    const channels = [...this.channels.values()];
    let unread = channels.reduce((sum, { readableLength }) => sum + readableLength, 0);
    if (unread <= maxBytes) return;
    for (const channel of channels.sort((a, b) => b.readableLength - a.readableLength)) {
      if (unread <= maxBytes) return;
      unread -= channel.readableLength;
      channel.destroy();
    }
  }

  ping(): void {
    this.send(encodeFrame(MuxFrame.ping));
  }

  send(frame: Buffer): void {
    if (this.carrier.writableLength > MAX_BACKLOG_BYTES)
      this.carrier.destroy(new HawserError('the peer asks and never reads', 'protocol'));
    if (this.carrier.writable) this.carrier.write(frame);
  }

  sendData(id: number, pieces: readonly Buffer[]): void {
    if (!this.carrier.writable || pieces.length === 0) return;
    this.carrier.cork();
    if (this.sendingTo !== id) this.send(numbersFrame(MuxFrame.select, id));
    this.sendingTo = id;
    this.send(
      allocateFrame(
        MuxFrame.data,
        pieces.reduce((bytes, { length }) => bytes + length, 0),
        0,
      ),
    );
    for (const piece of pieces) this.send(piece);
    this.carrier.uncork();
  }

  schedule(channel: Channel): void {
    this.waiting.add(channel);
    this.flush();
  }

  forget(id: number): void {
    this.channels.delete(id);
  }

  private flush(): void {
    if (this.flushing) return;
    this.flushing = true;
    for (const channel of this.waiting) {
      if (this.carrier.writableNeedDrain && this.carrier.writableLength > 0) break;
      this.waiting.delete(channel);
      channel.takeTurn();
    }
    this.flushing = false;
  }

  private receive(type: number, payload: Buffer): void {
    if (type === MuxFrame.data) this.channels.get(this.receivingFor)?.takeData(payload);
    else if (type === MuxFrame.select) this.receivingFor = numberAt(payload, 0);
    else if (type === MuxFrame.credit) this.channels.get(numberAt(payload, 0))?.takeCredit(numberAt(payload, 1));
    else if (type === MuxFrame.end) this.channels.get(numberAt(payload, 0))?.takeEnd();
    else if (type === MuxFrame.reset) this.channels.get(numberAt(payload, 0))?.takeReset();
    else if (type === MuxFrame.open) this.accept(numberAt(payload, 0));
    else if (type === MuxFrame.ping) this.send(encodeFrame(MuxFrame.pong));
    else if (type === MuxFrame.pong) this.onPong();
  }

  private accept(id: number): void {
    if (id % 2 === this.nextId % 2 || this.channels.has(id)) throw new HawserError('a bad channel number', 'protocol');
    if (this.channels.size >= MAX_CHANNELS) {
      this.send(numbersFrame(MuxFrame.reset, id));
      return;
    }
    const channel = new Channel(this, id);
    this.channels.set(id, channel);
    this.onChannel(channel);
  }
}
