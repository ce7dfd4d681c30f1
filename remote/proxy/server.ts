import type { Duplex } from 'node:stream';
import { causeOf, codeOf } from '../../src/errors';
import { connectEndpoint, listenEndpoint } from '../../src/forward/endpoints';
import { readSocksRequest, SOCKS_VERSION } from '../../src/forward/socks-server';
import { type Destination, isLoopback } from '../../src/forward/spec';
import { randomId } from '../../src/state/ids';
import { splice } from '../../src/stream/splice';
import { call } from '../../src/wire/calls';
import { readBytes } from '../../src/wire/frames';
import * as laptop from '../../src/wire/laptop';
import { isCredential, PROXY_USER, type ProxyRequest } from './handshake';
import { readHttpRequest } from './http';

/** Any user of the host can connect to the port, so a connection without the credential is not kept long. */
const HANDSHAKE_MS = 10_000;

async function readRequest(socket: Duplex, secret: string): Promise<ProxyRequest | undefined> {
  const first = await readBytes(socket, 1);
  if (!first) return undefined;
  return first[0] === SOCKS_VERSION
    ? readSocksRequest(socket, (given) => isCredential(given, secret))
    : readHttpRequest(socket, first, secret);
}

/** With `loopback`, programs bring their localhost here. What the laptop does not take of that is the host's own. */
async function dial(destination: Destination, toLaptop: () => Promise<Duplex>, loopback: boolean): Promise<Duplex> {
  try {
    const channel = await toLaptop();
    await call(channel, laptop.proxy, destination);
    return channel;
  } catch (error) {
    const declined = codeOf(error) === 'refused' || codeOf(error) === 'no-client';
    if (!loopback || !declined || !isLoopback(destination)) throw error;
    return connectEndpoint(destination).catch(() => Promise.reject(error));
  }
}

/** Serves one client, in SOCKS5 or HTTP as its first byte says. */
export async function serveProxyClient(
  socket: Duplex,
  secret: string,
  reach: (destination: Destination) => Promise<Duplex>,
): Promise<void> {
  const deadline = setTimeout(() => socket.destroy(), HANDSHAKE_MS);
  socket.once('close', () => clearTimeout(deadline));
  const request = await readRequest(socket, secret).catch(() => undefined);
  if (!request) {
    socket.resume().end();
    return;
  }
  clearTimeout(deadline);
  try {
    const channel = await reach(request.destination);
    request.granted();
    if (request.preface) channel.write(request.preface);
    splice(socket, channel);
  } catch (error) {
    request.denied(codeOf(error) === 'refused', causeOf(error));
    socket.resume();
  }
}

/** Starts a session's proxy on the host's loopback. Returns the variables that lead programs to it. */
export async function startProxy(
  { port, loopback }: { port: number; loopback?: boolean },
  toLaptop: () => Promise<Duplex>,
): Promise<Record<string, string>> {
  const secret = randomId(16);
  const { endpoint } = await listenEndpoint({ host: '127.0.0.1', port }, (socket) =>
    serveProxyClient(socket, secret, (destination) => dial(destination, toLaptop, loopback === true)),
  );
  const address = `${PROXY_USER}:${secret}@127.0.0.1:${'port' in endpoint ? endpoint.port : port}`;
  const variables = {
    ALL_PROXY: `socks5h://${address}`,
    HTTP_PROXY: `http://${address}`,
    HTTPS_PROXY: `http://${address}`,
    NO_PROXY: loopback ? '' : 'localhost,127.0.0.1,::1',
  };
  return Object.fromEntries(
    Object.entries(variables).flatMap(([name, value]) => [
      [name, value],
      [name.toLowerCase(), value],
    ]),
  );
}
