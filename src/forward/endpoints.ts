import { lstatSync, unlinkSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { OwnedSocket } from '../daemon/owned-socket';
import { checkSocketPath } from '../daemon/sockets';
import { attempt, causeOf, codeOf, HawserError, ignore } from '../errors';
import { SYSTEM } from '../platform';
import { describeEndpoint, type Endpoint, isLoopback } from './spec';

const LOOPBACKS = ['127.0.0.1', '::1'];
const CONNECT_MS = 30_000;
const BACKLOG = 1024;

export interface Listener {
  /** With the port filled in, if any free one was asked for. */
  endpoint: Endpoint;
  close(): void;
}

function addressesOf(host = 'localhost'): string[] {
  return host === 'localhost' ? LOOPBACKS : [host];
}

function connectTo(options: { path: string } | { host: string; port: number }): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = connect({
      ...options,
      allowHalfOpen: true,
      noDelay: true,
      timeout: CONNECT_MS,
      autoSelectFamily: true,
    });
    socket.on('error', reject).once('timeout', () => socket.destroy(new HawserError('timed out')));
    socket.once('connect', () => resolve(socket.setTimeout(0)));
  });
}

/** Connects to the first of the addresses that answers. */
export async function connectAny(addresses: readonly string[], port: number): Promise<Socket> {
  let failure: unknown;
  for (const host of addresses) {
    try {
      return await connectTo({ host, port });
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure;
}

export async function connectEndpoint(endpoint: Endpoint): Promise<Socket> {
  try {
    if ('path' in endpoint) checkSocketPath(endpoint.path);
    return await ('path' in endpoint ? connectTo(endpoint) : connectAny(addressesOf(endpoint.host), endpoint.port));
  } catch (error) {
    throw new HawserError(`cannot connect to ${describeEndpoint(endpoint)}: ${causeOf(error)}`);
  }
}

/** Fails if nothing could ever be reached there. */
export function checkTarget(endpoint: Endpoint): void {
  try {
    if ('path' in endpoint) checkSocketPath(endpoint.path);
  } catch (error) {
    throw new HawserError(`cannot forward to ${describeEndpoint(endpoint)}: ${causeOf(error)}`);
  }
}

/** macOS lets a loopback address be bound beside a service that has all addresses, and gives it that one's clients. */
async function isServed(endpoint: { host?: string; port: number }): Promise<boolean> {
  if (SYSTEM !== 'macos' || endpoint.port === 0 || !isLoopback(endpoint)) return false;
  return connectEndpoint(endpoint).then(
    (socket) => Boolean(socket.destroy()),
    () => false,
  );
}

function portOf(server: Server | undefined): number | undefined {
  const address = server?.address();
  return typeof address === 'object' ? address?.port : undefined;
}

async function listenOnPort(
  endpoint: { host?: string; port: number },
  onSocket: (socket: Socket) => void,
): Promise<Listener> {
  const servers: Server[] = [];
  const close = (): void => {
    for (const server of servers) server.close();
  };
  const addresses = addressesOf(endpoint.host);
  for (const host of addresses) {
    const server = createServer({ allowHalfOpen: true, noDelay: true }, onSocket);
    const options = {
      host: host === '*' ? undefined : host,
      port: portOf(servers[0]) ?? endpoint.port,
      backlog: BACKLOG,
    };
    try {
      await new Promise<void>((resolve, reject) => server.on('error', reject).listen(options, resolve));
      servers.push(server);
    } catch (error) {
      // A machine may lack IPv6. But if someone else holds either loopback, clients could end up with them.
      if (servers.length > 0 && ['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(codeOf(error) ?? '')) continue;
      close();
      throw error;
    }
  }
  return { endpoint: { ...endpoint, port: portOf(servers[0]) ?? endpoint.port }, close };
}

/** Fails with `exists` if the address is taken. A Unix socket is private to the user, and a stale one is replaced. */
export async function listenEndpoint(endpoint: Endpoint, onConnection: (socket: Socket) => void): Promise<Listener> {
  const onSocket = (socket: Socket): void => onConnection(socket.on('error', ignore));
  const failure = (cause: string, code?: string): HawserError =>
    new HawserError(`cannot listen on ${describeEndpoint(endpoint)}: ${cause}`, code);
  if ('port' in endpoint) {
    if (await isServed(endpoint)) throw failure('the port is already in use', 'exists');
    return listenOnPort(endpoint, onSocket).catch((error) => {
      throw codeOf(error) === 'EADDRINUSE' ? failure('the port is already in use', 'exists') : failure(causeOf(error));
    });
  }
  if (endpoint.replace) attempt(() => lstatSync(endpoint.path).isSocket() && unlinkSync(endpoint.path));
  const socket = await OwnedSocket.claim(endpoint.path, onSocket, { inOwnDirectory: false });
  if (!socket) throw failure('another program listens there', 'exists');
  return { endpoint, close: () => socket.close() };
}
