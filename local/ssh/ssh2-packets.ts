import type { Duplex } from 'node:stream';
import { joined, readDirectly, writeNow } from '../../src/stream/shortcuts';

/**
 * ssh2 writes each packet in three pieces. Without this each would be a system call and a TCP segment,
 * and behind a jump host a packet of its own, so that every further jump would triple their number.
 */
export class PacketJoiner {
  private pieces: Buffer[] | undefined;

  constructor(private readonly wire: Duplex) {
    const write = wire.write.bind(wire);
    readDirectly(wire);
    wire.write = (data: Buffer): boolean => {
      if (this.pieces?.push(data)) return true;
      if (!wire.writableCorked) {
        wire.cork();
        process.nextTick(() => wire.uncork());
      }
      return write(data);
    };
  }

  /** What `work` has ssh2 write leaves as soon as it returns. */
  sendNow(work: () => void): void {
    const pieces: Buffer[] = [];
    this.pieces = pieces;
    try {
      work();
    } finally {
      this.pieces = undefined;
    }
    if (pieces.length > 0) writeNow(this.wire, joined(pieces));
  }
}
