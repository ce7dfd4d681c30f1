// Node makes a new buffer for each read of a socket. Under bulk data that costs the tunnel a quarter of its time, mostly
// in collecting them, although the bytes are done with as soon as they are decrypted.
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { readDirectly, takesAtOnce } from '../../src/stream/shortcuts';

const READ_BYTES = 256 * 1024;

const borrowers = new WeakSet<Duplex>();
let buffer: Buffer | undefined;

/** As `net.connect`, but all such sockets read into one buffer. They give copies until `lendReads` is called. */
export function connectLending(options: TcpNetConnectOpts): Socket {
  buffer ??= Buffer.allocUnsafeSlow(READ_BYTES);
  const shared = buffer;
  const callback = (bytes: number): boolean => {
    const chunk = shared.subarray(0, bytes);
    return socket.push(borrowers.has(socket) && takesAtOnce(socket) ? chunk : Buffer.from(chunk));
  };
  const socket = connect({ ...options, onread: { buffer, callback } });
  readDirectly(socket);
  return socket;
}

/** While this is on, a chunk of the wire's `data` event is good only until the listener returns. */
export function lendReads(wire: Duplex, on: boolean): void {
  if (on) borrowers.add(wire);
  else borrowers.delete(wire);
}
