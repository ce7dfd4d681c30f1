import { connect, type Socket } from 'node:net';
import { causeOf, codeOf, HawserError } from '../errors';

/** How soon a deleted socket is back. */
export const SOCKET_CHECK_MS = 2000;
/** The listener is too busy to take the connection, or died while it waited in the queue. */
const PASSING_CODES = ['EAGAIN', 'ECONNRESET', 'EPIPE'];

/** The limit of macOS. Node would cut a longer path short without a word. */
const MAX_PATH_BYTES = 103;

export function checkSocketPath(path: string): void {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw new HawserError(`a socket's path can have at most ${MAX_PATH_BYTES} bytes`);
}

/** Connects to a Unix socket. Fails with `gone` if nothing listens there. */
export function connectSocket(path: string): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path, allowHalfOpen: true });
    socket.once('connect', () => resolve(socket));
    socket.on('error', (error) => {
      const absent = ['ENOENT', 'ECONNREFUSED', 'ENOTSOCK'].includes(codeOf(error) ?? '');
      const code = absent ? 'gone' : PASSING_CODES.includes(codeOf(error) ?? '') ? 'lost' : 'failed';
      reject(new HawserError(`cannot connect to ${path}: ${causeOf(error)}`, code));
    });
  });
}

export async function isListening(path: string): Promise<boolean> {
  try {
    (await connectSocket(path)).destroy();
    return true;
  } catch (error) {
    return codeOf(error) !== 'gone';
  }
}
