// Node makes a new buffer for each read of a socket. Under bulk data that costs the tunnel a fifth of its time, mostly
// in collecting them, although the bytes are done with as soon as they are decrypted.
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { pushNow, takesAtOnce } from '../../src/stream/shortcuts';

const buffer = Buffer.allocUnsafeSlow(256 * 1024);
const borrowers = new WeakSet<Duplex>();

/** As `net.connect`, but all such sockets read into one buffer. They give copies until `lendReads` is called. */
export function connectLending(options: TcpNetConnectOpts): Socket {
  const callback = (bytes: number): boolean => {
    const chunk = buffer.subarray(0, bytes);
    return pushNow(socket, borrowers.has(socket) && takesAtOnce(socket) ? chunk : Buffer.from(chunk));
  };
  const socket = connect({ ...options, onread: { buffer, callback } });
  return socket;
}

/** While this is on, a chunk of the wire's `data` event is good only until the listener returns. */
export function lendReads(wire: Duplex, on: boolean): void {
  if (on) borrowers.add(wire);
  else borrowers.delete(wire);
}
