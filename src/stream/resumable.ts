import { Duplex } from 'node:stream';
import { now, within } from '../clock';
import { HawserError, ignore } from '../errors';
import { encodeFrame, FrameDecoder, numberAt, numbersFrame } from '../wire/frames';
import { ABILITIES, Ability, MAX_DATA_BYTES, type Opening, StreamFrame } from '../wire/streams';
import { churned } from './churn';
import { Inbox } from './inbox';
import { Outbox, type Outgoing } from './outbox';
import { patienceMs } from './patience';
import { pushNow, readDirectly, type Shortcut, writeNow } from './shortcuts';
import { Wire } from './wire';
import { WireSet } from './wire-set';

/** With more than this on its way the traffic is bulk, which stays on one wire. */
const REPEATED_BYTES = 4096;

/**
 * A byte stream that outlives its connections, which it calls wires. Each side keeps what the other has
 * not acknowledged and sends it again on the next wire; the receiver skips what it already has. For the same
 * reason it can have spare wires, on which small writes are repeated so that the first to arrive counts.
 *
 * Beyond a Duplex's events it emits `wire` when one is attached or lost, and `progress` on each
 * acknowledgement. There is no half-close: `close()` ends both directions.
 */
export class ResumableStream extends Duplex implements Shortcut {
  protected readonly wires = new WireSet();
  protected readonly outbox = new Outbox();
  protected readonly inbox = new Inbox({
    unread: () => this.readableLength,
    sendAck: (frame, bulk) =>
      bulk && this.bulkWire?.socket.writable ? writeNow(this.bulkWire.socket, frame) : this.wires.tellAll(frame),
  });
  /** The wire that last brought new bytes. */
  private bulkWire: Wire | undefined;
  private writing: { bytes: number; done: () => void } | undefined;
  private pingAt: number | undefined;
  /** Bytes written after the peer had left. */
  private discarded = 0;
  private wantsCompression = false;
  private hadSpares = false;
  protected peerAbilities = 0;

  /** When a wire last brought anything. */
  heardAt = now();
  /** Since when an answer has been owed with nothing heard. */
  owedSince: number | undefined;
  closedByPeer = false;

  constructor() {
    super({ allowHalfOpen: true, writableHighWaterMark: MAX_DATA_BYTES });
  }

  get connected(): boolean {
    return this.wires.lead !== undefined;
  }

  get roundTripMs(): number | undefined {
    return this.outbox.window.roundTripMs;
  }

  /** Bytes that the peer has confirmed. */
  get acked(): number {
    return this.outbox.acked;
  }

  /** Bytes written so far. */
  get written(): number {
    const taken = this.acked + this.outbox.unackedBytes + this.outbox.unsentBytes + this.discarded;
    return taken + this.writableLength - (this.writing?.bytes ?? 0);
  }

  /** How many more bytes would leave at once. A writer that stops at zero never builds a queue. */
  get room(): number {
    return this.wires.lead ? this.outbox.room : 0;
  }

  /**
   * Lets what this side writes be compressed, wherever that is quicker and the peer can inflate it. Sizes give
   * content away, so this is not for keys, nor for a stream that mixes the data of several parties.
   */
  allowCompression(): void {
    this.wantsCompression = true;
    this.learn(this.peerAbilities);
  }

  /** What this side writes goes to a terminal, which takes it in fits and starts. */
  expectTerminal(): void {
    this.outbox.window.forTerminal = true;
  }

  /** Continues on a new wire, dropping the one that had its number. A dialler's `abilities` are answered with ours. */
  attach(socket: Duplex, { spare = 0, abilities, moving }: Partial<Opening> = {}): void {
    if (this.destroyed || this.closedByPeer) {
      socket.end(encodeFrame(StreamFrame.close));
      return;
    }
    const wire = new Wire(socket);
    const replaced = this.wires.get(spare);
    this.wires.set(spare, wire);
    replaced?.socket.destroy();
    this.hadSpares ||= spare > 0;
    this.heardAt = now();
    this.listenTo(wire, spare);
    socket.cork();
    wire.seek(this.acked);
    socket.write(this.inbox.ackFrame());
    if (abilities !== undefined) {
      this.learn(abilities);
      socket.write(numbersFrame(StreamFrame.abilities, ABILITIES));
    }
    if (spare === 0 || !this.wires.lead || this.wires.lead === replaced) this.leadWith(wire, moving);
    socket.uncork();
    this.emit('wire');
    if (socket.destroyed || socket.readableEnded) this.dropWire(spare);
  }

  /** Drops the wire with that number, or all. */
  dropWire(only?: number): void {
    const dropped = this.wires.release(only);
    if (dropped.length === 0) return;
    for (const { socket } of dropped) socket.destroy();
    const { lead, lastHeard } = this.wires;
    if (!lead && lastHeard) this.leadWith(lastHeard);
    // The latest acknowledgement may have been on that wire alone.
    this.wires.tellAll(this.inbox.ackFrame());
    this.emit('wire');
  }

  ping(): void {
    if (!this.wires.lead) return;
    this.pingAt = this.owedSince === undefined ? now() : undefined;
    this.expectAnswer();
    this.wires.tellAll(encodeFrame(StreamFrame.ping));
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
    const socket = this.wires.lead?.socket;
    this.destroy();
    if (socket && !socket.destroyed) await within(200, new Promise((resolve) => socket.once('close', resolve)));
  }

  /** The peer is gone for good. What it sent is still read to the end. */
  abandon(): void {
    if (this.closedByPeer) return;
    this.closedByPeer = true;
    for (const { socket } of this.wires.release()) socket.destroy();
    this.once('end', () => this.destroy());
    this.push(null);
    this.read(0);
    this.finishWrite();
    this.emit('progress');
  }

  /** Something was sent that the peer must answer. */
  protected expectAnswer(): void {
    this.owedSince ??= now();
  }

  /** A wire has brought the bytes before `end`, whether or not another was quicker. */
  protected arrived(_end: number): void {}

  /** Small writes were confirmed so long after they left. */
  protected confirmed(_ms: number): void {}

  private learn(abilities: number): void {
    this.peerAbilities = abilities;
    this.outbox.mayCompress = this.wantsCompression && (abilities & Ability.inflate) !== 0;
  }

  private leadWith(wire: Wire, sameLink = false): void {
    this.wires.lead = wire;
    this.owedSince = undefined;
    this.pingAt = undefined;
    this.outbox.restart(sameLink);
    this.transmit();
  }

  private listenTo(wire: Wire, number: number): void {
    const current = (): boolean => this.wires.get(number) === wire;
    const lost = (): unknown => current() && this.dropWire(number);
    const decoder = new FrameDecoder(
      (type, payload) => current() && this.takeFrame(wire, type, payload),
      StreamFrame.data,
    );
    readDirectly(wire.socket);
    wire.socket.on('error', ignore).on('end', lost).on('close', lost);
    wire.socket.on('data', (chunk: Buffer) => {
      if (!current()) return;
      wire.heardAt = this.heardAt = now();
      this.owedSince = this.outbox.unackedBytes > 0 ? this.heardAt : undefined;
      try {
        decoder.push(chunk);
      } catch (error) {
        this.destroy(error instanceof Error ? error : undefined);
      }
      if (wire !== this.wires.lead && current() && this.leadIsStuck()) {
        this.leadWith(wire);
        this.ping();
      }
      this.inbox.acknowledge();
      churned('received', chunk.length);
    });
    wire.socket.resume();
  }

  private leadIsStuck(): boolean {
    const since = Math.max(this.wires.lead?.heardAt ?? 0, this.outbox.oldestSentAt ?? this.heardAt);
    return this.heardAt - since > patienceMs(this.roundTripMs);
  }

  private takeFrame(wire: Wire, type: number, payload: Buffer): void {
    if (type === StreamFrame.data) this.takeData(wire, payload);
    else if (type === StreamFrame.ack) this.takeAck(wire, payload);
    else if (type === StreamFrame.deflated) this.takeData(wire, wire.incoming.inflate(payload));
    else if (type === StreamFrame.seek) wire.peerSought(numberAt(payload, 0));
    else if (type === StreamFrame.ping && !wire.socket.writableNeedDrain) writeNow(wire.socket, this.inbox.ackFrame());
    else if (type === StreamFrame.abilities) this.learn(numberAt(payload, 0));
    else if (type === StreamFrame.close) this.abandon();
  }

  private takeData(wire: Wire, data: Buffer): void {
    const offset = wire.receiveOffset;
    if (offset === undefined) throw new HawserError('the peer sent bytes without their place', 'protocol');
    wire.receiveOffset = offset + data.length;
    // A repeated write has overtaken bulk data, and will come again behind it.
    if (offset > this.inbox.received && this.hadSpares) return;
    const fresh = this.inbox.take(offset, data, this.heardAt);
    if (this.wires.size > 1) this.arrived(wire.receiveOffset);
    if (!fresh) return;
    this.bulkWire = wire;
    pushNow(this, fresh);
  }

  private takeAck(wire: Wire, payload: Buffer): void {
    const { outbox, heardAt } = this;
    const { oldestSentAt, unackedBytes } = outbox;
    const heldMs = numberAt(payload, 2);
    const { load, last } = outbox.confirm(numberAt(payload, 0), numberAt(payload, 1));
    const askedAt = last ? last.sentAt + heldMs : this.pingAt;
    this.pingAt = undefined;
    if (outbox.unackedBytes === 0) this.owedSince = undefined;
    if (wire.greeted) {
      outbox.measure(heardAt, load, last, askedAt !== undefined && askedAt < heardAt ? heardAt - askedAt : undefined);
      if (last && unackedBytes <= REPEATED_BYTES) this.confirmed(heardAt - (oldestSentAt ?? 0) - heldMs);
    }
    wire.greeted = true;
    this.transmit();
    this.emit('progress');
  }

  private transmit(): void {
    const { outbox } = this;
    const { lead } = this.wires;
    if (!lead) return;
    if (outbox.unsentBytes > 0) lead.seek(outbox.acked + outbox.unackedBytes);
    for (let frame = outbox.take(lead.outgoing); frame; frame = outbox.take(lead.outgoing)) this.send(lead, frame);
    if (outbox.unsentBytes === 0) this.finishWrite();
  }

  private send(lead: Wire, frame: Outgoing): void {
    const ack = this.inbox.owesAck ? this.inbox.ackFrame() : undefined;
    lead.send(ack, frame.plain, frame.bytes, frame.packed);
    this.expectAnswer();
    if (this.wires.size > 1 && this.outbox.unackedBytes <= REPEATED_BYTES) this.wires.repeat(ack, frame);
  }

  private finishWrite(): void {
    const writing = this.writing;
    this.writing = undefined;
    writing?.done();
  }

  takeNow(bytes: Buffer): boolean {
    if (!this.wires.lead || !this.outbox.wouldSend(bytes.length)) return false;
    this.outbox.push(bytes);
    this.transmit();
    return true;
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const bytes = chunks.reduce((sum, { chunk }) => sum + chunk.length, 0);
    if (this.closedByPeer) {
      this.discarded += bytes;
      done();
      return;
    }
    for (const { chunk } of chunks) this.outbox.push(chunk);
    this.writing = { bytes, done };
    this.transmit();
  }

  override _read(): void {}

  /** Node calls `_read` only once per push, but a peer held at the limit waits for news of every read. */
  override read(size?: number): Buffer | null {
    const chunk = super.read(size);
    if (chunk) this.inbox.acknowledge();
    return chunk;
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const { lead } = this.wires;
    this.inbox.close();
    for (const wire of this.wires.release()) {
      // On any other wire the end could overtake the last bytes.
      wire.end(wire === lead ? Buffer.concat([this.inbox.ackFrame(), encodeFrame(StreamFrame.close)]) : undefined);
    }
    done(error);
  }
}
