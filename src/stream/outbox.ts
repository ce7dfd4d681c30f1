import { now } from '../clock';
import { HawserError } from '../errors';
import { MAX_DATA_BYTES } from '../wire/streams';
import { ByteQueue } from './byte-queue';
import type { Codec } from './compression';
import { CompressionLevel } from './compression-level';
import { MIN_FRAME_BYTES } from './sizes';
import { MAX_WINDOW_BYTES, SendWindow } from './window';

/** An echo is smaller than this, and so never meets a compressor. */
const MIN_DEFLATED_BYTES = 1024;
/** A frame counts as no less than this share of its plain size, which bounds what a reader has before it at a Ctrl-C. */
const MIN_WEIGHT = 1 / 8;

interface Flight {
  end: number;
  sentAt: number;
  /** What each of its bytes takes of the window. */
  weight: number;
  /** The bytes that the stream had put on wires with it, and how many of those were not confirmed then. */
  wireEnd: number;
  wireAhead: number;
}

export interface Outgoing {
  offset: number;
  bytes: number;
  plain: Buffer[];
  packed: Buffer | undefined;
}

/** The sending half of a resumable stream: what has yet to be sent or confirmed, and how much may go now. */
export class Outbox {
  private readonly unsent = new ByteQueue();
  private readonly unacked = new ByteQueue();
  private flights: Flight[] = [];
  /** How much of the window the flights take. */
  private load = 0;
  /** The weight that the next frame is likely to have. */
  private weight = 1;
  private wireSent = 0;
  private wireConfirmed = 0;
  private peerLimit = MAX_WINDOW_BYTES;
  window = new SendWindow();
  private compression = new CompressionLevel(this.window);
  mayCompress = false;
  acked = 0;

  get unsentBytes(): number {
    return this.unsent.length;
  }

  get unackedBytes(): number {
    return this.unacked.length;
  }

  /** When the oldest frame that is not confirmed was sent. */
  get oldestSentAt(): number | undefined {
    return this.flights[0]?.sentAt;
  }

  /** How many more bytes would leave at once. */
  get room(): number {
    const room = this.sendable - this.unsent.length;
    if (room * this.weight < this.window.bytes / 4) this.window.limited();
    if (room <= 0 && this.mayCompress) this.compression.waiting(now());
    return Math.max(0, room);
  }

  private get sendable(): number {
    const open = Math.floor((this.window.bytes - this.load) / this.weight);
    // Slivers would not be compressed, and each would make room for just another.
    const allowed = this.weight < 1 && open > 0 ? Math.max(open, MIN_FRAME_BYTES) : open;
    return Math.min(allowed, this.peerLimit - this.acked - this.unacked.length);
  }

  /** Whether so many bytes would all leave at once. */
  wouldSend(bytes: number): boolean {
    return this.unsent.length === 0 && bytes <= this.sendable;
  }

  push(chunk: Buffer): void {
    this.unsent.push(chunk);
  }

  /** All that is not confirmed goes again. Unless it is on the `sameLink`, nothing is known of that. */
  restart(sameLink: boolean): void {
    this.unsent.prepend(this.unacked);
    this.flights = [];
    this.load = 0;
    if (sameLink) return;
    this.window = new SendWindow(this.window.forTerminal);
    this.compression = new CompressionLevel(this.window);
  }

  /** The next frame, if there is one and the window lets it go. */
  take(codec: Codec): Outgoing | undefined {
    if (this.unsent.length === 0) return undefined;
    const { sendable } = this;
    const startedAt = now();
    if (sendable <= 0) {
      if (this.load >= this.window.bytes - 1) this.window.limited();
      this.compression.waiting(startedAt);
      return undefined;
    }
    const level = this.mayCompress ? this.compression.levelAt(startedAt) : 0;
    // Small frames keep acknowledgements frequent on a slow link, and large ones are cheap on a fast one.
    const frameBytes =
      Math.max(MIN_FRAME_BYTES, this.window.bytes >> (level > 0 ? 4 : 3)) / (level > 0 ? this.weight : 1);
    const bytes = Math.min(this.unsent.length, sendable, Math.floor(frameBytes), MAX_DATA_BYTES);
    const offset = this.acked + this.unacked.length;
    const plain = this.unsent.take(bytes);
    for (const chunk of plain) this.unacked.push(chunk);

    const tried = level > 0 && bytes >= MIN_DEFLATED_BYTES;
    const packed = tried ? codec.deflate(Buffer.concat(plain), level) : undefined;
    const sentAt = tried ? now() : startedAt;
    const wireBytes = packed?.length ?? bytes;
    const weight = Math.max(MIN_WEIGHT, wireBytes / bytes);
    if (bytes >= MIN_DEFLATED_BYTES) this.weight = weight;
    if (this.mayCompress) this.compression.sent(sentAt, { plainBytes: bytes, wireBytes, workMs: sentAt - startedAt });
    if (this.flights.length === 0) this.wireConfirmed = this.wireSent;
    this.wireSent += wireBytes;
    const wireAhead = this.wireSent - this.wireConfirmed;
    this.flights.push({ end: offset + bytes, sentAt, weight, wireEnd: this.wireSent, wireAhead });
    this.load += bytes * weight;
    return { offset, bytes, plain, packed };
  }

  /** Lets go of the bytes before `offset`. Gives the load that they were, and the last whole frame of them. */
  confirm(offset: number, limit: number): { load: number; last: Flight | undefined } {
    if (offset - this.acked > this.unacked.length + this.unsent.length) {
      throw new HawserError('the peer acknowledged bytes that were never sent', 'protocol');
    }
    this.peerLimit = Math.max(this.peerLimit, limit);
    let load = 0;
    let landed = 0;
    let from = this.acked;
    for (const { end, weight } of this.flights) {
      load += Math.max(0, Math.min(end, offset) - from) * weight;
      if (end > offset) break;
      from = end;
      landed++;
    }
    const last = this.flights.splice(0, landed).at(-1);
    this.wireConfirmed = last?.wireEnd ?? this.wireConfirmed;
    this.load = this.flights.length > 0 ? this.load - load : 0;
    const bytes = Math.max(0, offset - this.acked);
    // The peer may have more from an earlier wire than this one has carried.
    if (bytes > this.unacked.length) this.unsent.take(bytes - this.unacked.length);
    this.unacked.take(bytes);
    this.acked += bytes;
    return { load, last };
  }

  /** Learns of the link from an acknowledgement. */
  measure(at: number, load: number, last: Flight | undefined, roundTripMs: number | undefined): void {
    this.window.acknowledged(at, load, roundTripMs);
    if (last) this.compression.delivered(at, last.wireAhead, at - last.sentAt);
  }
}
