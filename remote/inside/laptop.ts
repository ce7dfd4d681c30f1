import type { Duplex } from 'node:stream';
import { connectSocket } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import { call } from '../../src/wire/calls';
import * as keeper from '../../src/wire/keeper';

export function sessionSocket(): string {
  const path = process.env.HAWSER_SOCK;
  if (!path)
    throw new HawserError('this command works inside a hawser session, and HAWSER_SOCK is not set', 'no-client');
  return path;
}

/** A connection to the client that last typed, ready for one call. Fails with `no-client` if there is none. */
export async function reachLaptop(): Promise<Duplex> {
  const socket = await connectSocket(sessionSocket());
  await call(socket, keeper.laptop, {});
  return socket;
}
