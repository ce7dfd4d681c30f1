// Part of the ssh2 adapter. It reaches into internals, so the package is pinned exactly.
import { Duplex } from 'node:stream';
import type { Client, ClientChannel } from 'ssh2';
import { ignore } from '../../src/errors';
import { churned } from '../../src/stream/churn';
import { pushNow, type Shortcut } from '../../src/stream/shortcuts';
import { MAX_WINDOW_BYTES } from '../../src/stream/window';
import type { PacketJoiner } from './ssh2-packets';

const PACKET_BYTES = 16 * 1024;
const SSH2_WINDOW_BYTES = 2 * 1024 * 1024;

export interface Protocol {
  channelWindowAdjust(channel: number, bytes: number): void;
  /** Without `sign`, it only asks whether the server wants the key. */
  authPK(user: string, key: unknown, algorithm?: string, sign?: unknown): void;
  _kex: { sessionID: Buffer; _sig: Buffer };
  _handlers: {
    EXT_INFO(protocol: unknown, extensions: { name: string; algs?: string[] }[]): void;
    SERVICE_ACCEPT(protocol: unknown, name: string): void;
    USERAUTH_FAILURE(protocol: unknown, methods: string[], partial: boolean): void;
    USERAUTH_PK_OK(protocol: unknown): void;
    USERAUTH_INFO_REQUEST(protocol: unknown, name: string, instructions: string, prompts: unknown[]): void;
    GLOBAL_REQUEST(protocol: unknown, name: string, wantReply: boolean, data: unknown): void;
  };
}

export function protocolOf(client: Client): Protocol {
  return Reflect.get(client, '_protocol');
}

/**
 * An ssh2 channel as a well-behaved Duplex. The original never reports that it was destroyed, makes a
 * packet of every write however small, and has a window too short for a fast, long link. Data goes
 * past its stream buffers, which would be a second set on the path of every key.
 */
export class Channel extends Duplex implements Shortcut {
  constructor(
    client: Client,
    private readonly inner: ClientChannel,
    private readonly packets: PacketJoiner,
  ) {
    super({ allowHalfOpen: true, highWaterMark: 256 * 1024 });
    const { id } = inner.outgoing as { id: number };
    // ssh2 tops its window up by what it has counted, so this extra credit stays for good.
    protocolOf(client).channelWindowAdjust(id, MAX_WINDOW_BYTES - SSH2_WINDOW_BYTES);
    // The channel is never paused, because ssh2 would drop what comes on the extra credit. A resumable stream
    // or a Mux on top bounds what a sound peer sends; one that sends more is cut off.
    const early: Buffer | null = inner.read();
    if (early) this.push(early);
    inner.resume().push = (chunk: Buffer | null): boolean => {
      if (chunk === null) return Duplex.prototype.push.call(inner, null);
      if (this.readableLength > 4 * MAX_WINDOW_BYTES) this.destroy();
      else pushNow(this, chunk);
      return true;
    };
    inner.on('end', () => this.push(null)).on('error', ignore);
    inner.on('close', () => (this.readableEnded ? this.destroy() : this.once('end', () => this.destroy())));
    this.on('error', ignore);
  }

  override _read(): void {}

  takeNow(bytes: Buffer): boolean {
    if ((this.inner.outgoing as { window: number }).window < bytes.length) return false;
    this.packets.sendNow(() => this.inner._write(bytes, 'binary', ignore));
    return true;
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const pieces = chunks.map(({ chunk }) => chunk);
    // Small pieces share a packet. Large ones fill their own, and are not worth a copy.
    const packets =
      pieces.length > 1 && pieces.some(({ length }) => length < PACKET_BYTES) ? [Buffer.concat(pieces)] : pieces;
    for (const { length } of packets) churned('encrypted', length);
    const next = (): void => {
      const packet = packets.shift();
      if (packet) this.inner._write(packet, 'binary', next);
      else done();
    };
    next();
  }

  override _final(done: () => void): void {
    this.inner.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inner.destroy();
    done(error);
  }
}
