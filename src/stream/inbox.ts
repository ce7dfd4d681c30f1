import { now } from '../clock';
import { HawserError } from '../errors';
import { numbersFrame } from '../wire/frames';
import { StreamFrame } from '../wire/streams';
import { MAX_ACK_GAP_MS } from './sizes';
import { MAX_WINDOW_BYTES } from './window';

/** How far a peer may send beyond what this side's reader has taken. */
const RECEIVE_BYTES = MAX_WINDOW_BYTES;
const ACK_BYTES = 4096;
/** Under load acknowledgements are this far apart, because each wakes four processes. */
const ACK_GAP_MS = 3;
/** One acknowledgement for so many bytes shows a fast link, where the next can wait longer. */
const FAST_BYTES = 48 * 1024;
const URGENT_BYTES = 1024 * 1024;
/** A lone keystroke is acknowledged by its echo, and the echo by the next key or after this long. */
const ACK_DELAY_MS = 40;

export interface Reader {
  /** Bytes that have arrived and were not read yet. */
  unread(): number;
  /** `bulk` acknowledgements come so often that one wire is enough for them. */
  sendAck(frame: Buffer, bulk: boolean): void;
}

/** The receiving half of a resumable stream: which bytes are new, and when to acknowledge them. */
export class Inbox {
  private receivedAt = 0;
  private reported = 0;
  private reportedAt = 0;
  private gapMs = ACK_GAP_MS;
  private grantedLimit = RECEIVE_BYTES;
  private gapTimer: NodeJS.Timeout | undefined;
  private ackTimer: NodeJS.Timeout | undefined;
  received = 0;

  constructor(private readonly reader: Reader) {}

  get owesAck(): boolean {
    return this.received > this.reported;
  }

  /** The part of `data` that is new. It begins at `offset` of the stream. */
  take(offset: number, data: Buffer, at: number): Buffer | undefined {
    if (offset > this.received || offset + data.length > this.grantedLimit) {
      throw new HawserError('the peer sent bytes out of order or beyond the window', 'protocol');
    }
    const known = this.received - offset;
    if (known >= data.length) return undefined;
    this.received += data.length - known;
    this.receivedAt = at;
    return known === 0 ? data : data.subarray(known);
  }

  ackFrame(): Buffer {
    this.gapMs = this.received - this.reported >= FAST_BYTES ? MAX_ACK_GAP_MS : ACK_GAP_MS;
    this.reported = this.received;
    this.reportedAt = now();
    this.grantedLimit = Math.max(this.grantedLimit, this.limit);
    return numbersFrame(
      StreamFrame.ack,
      this.received,
      this.grantedLimit,
      Math.floor(this.reportedAt - this.receivedAt),
    );
  }

  /** Call this after bytes have arrived or been read. */
  acknowledge(): void {
    const unreported = this.received - this.reported;
    if (unreported < ACK_BYTES && this.limit - this.grantedLimit >= RECEIVE_BYTES / 8) {
      this.reader.sendAck(this.ackFrame(), false);
    } else if (unreported >= URGENT_BYTES || (unreported >= ACK_BYTES && now() - this.reportedAt >= this.gapMs)) {
      clearTimeout(this.gapTimer);
      this.gapTimer = undefined;
      this.reader.sendAck(this.ackFrame(), true);
    } else if (unreported >= ACK_BYTES) {
      this.gapTimer ??= setTimeout(() => {
        this.gapTimer = undefined;
        if (this.received - this.reported >= ACK_BYTES) this.reader.sendAck(this.ackFrame(), true);
        else this.acknowledge();
      }, this.gapMs);
    } else if (unreported > 0) {
      this.ackTimer ??= setTimeout(() => {
        this.ackTimer = undefined;
        if (this.owesAck) this.reader.sendAck(this.ackFrame(), false);
      }, ACK_DELAY_MS);
    }
  }

  close(): void {
    clearTimeout(this.ackTimer);
    clearTimeout(this.gapTimer);
  }

  private get limit(): number {
    return this.received - this.reader.unread() + RECEIVE_BYTES;
  }
}
