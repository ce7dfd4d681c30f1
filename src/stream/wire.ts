import type { Duplex } from 'node:stream';
import { now } from '../clock';
import { allocateFrame, numbersFrame } from '../wire/frames';
import { StreamFrame } from '../wire/streams';
import { churned } from './churn';
import { Codec } from './compression';
import { joined, writeNow } from './shortcuts';
import { SMALL_BYTES } from './sizes';

const END_MS = 5000;

/** One connection under a resumable stream, and where in the stream each of its directions stands. */
export class Wire {
  readonly outgoing = new Codec();
  readonly incoming = new Codec();
  private sendOffset: number | undefined;
  receiveOffset: number | undefined;
  heardAt = now();
  /** The first acknowledgement on a wire tells what earlier ones brought, and nothing about this one. */
  greeted = false;

  constructor(readonly socket: Duplex) {}

  /** Makes `offset` the place of the next data frame. */
  seek(offset: number): void {
    if (offset === this.sendOffset) return;
    this.sendOffset = offset;
    this.outgoing.reset();
    this.socket.write(numbersFrame(StreamFrame.seek, offset));
  }

  peerSought(offset: number): void {
    this.receiveOffset = offset;
    this.incoming.reset();
  }

  end(last?: Buffer): void {
    const { socket } = this;
    const force = setTimeout(() => socket.destroy(), END_MS).unref();
    socket.once('close', () => clearTimeout(force));
    socket.end(last);
  }

  /** Sends `bytes` of the stream as they are or `packed`, behind an acknowledgement if there is one. */
  send(ack: Buffer | undefined, plain: Buffer[], bytes: number, packed?: Buffer): void {
    const { socket } = this;
    const parts = packed
      ? [allocateFrame(StreamFrame.deflated, packed.length, 0), packed]
      : [allocateFrame(StreamFrame.data, bytes, 0), ...plain];
    if (ack) parts.unshift(ack);
    this.sendOffset = (this.sendOffset ?? 0) + bytes;
    if (bytes < SMALL_BYTES) {
      writeNow(socket, joined(parts));
      return;
    }
    socket.cork();
    for (const part of parts) socket.write(part);
    socket.uncork();
    churned('sent', packed ? 3 * bytes : bytes);
  }
}
