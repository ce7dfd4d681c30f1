import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { splice } from '../stream/splice';
import { readBytes } from '../wire/frames';
import { readSocks4Request, readSocksRequest, SOCKS_VERSION, type SocksRequest } from './socks-server';
import { Destination, describeEndpoint, describeForward, type Forward } from './spec';

const HANDSHAKE_MS = 10_000;

/** A forward whose clients each name their own target, in SOCKS. */
export interface DynamicForward extends Omit<Forward, 'target'> {
  permits(destination: Destination): boolean;
}

export type AnyForward = Forward | DynamicForward;

export function describeAnyForward(forward: AnyForward, host: string): string {
  if ('target' in forward) return describeForward(forward, host);
  const [from, to] = forward.side === 'local' ? ['laptop', host] : [host, 'laptop'];
  return `socks ${from} ${describeEndpoint(forward.listen)} -> ${to}`;
}

async function readRequest(client: Duplex): Promise<SocksRequest | undefined> {
  const version = (await readBytes(client, 1))?.[0];
  if (version === SOCKS_VERSION) return readSocksRequest(client);
  return version === 4 ? readSocks4Request(client) : undefined;
}

/** Serves one client of a dynamic forward. */
export async function serveSocks(
  client: Duplex,
  { permits }: DynamicForward,
  reach: (destination: Destination) => Promise<Duplex>,
): Promise<void> {
  const deadline = setTimeout(() => client.destroy(), HANDSHAKE_MS);
  const request = await readRequest(client).catch(() => undefined);
  clearTimeout(deadline);
  const allowed = request !== undefined && v.is(Destination, request.destination) && permits(request.destination);
  const target = allowed ? await reach(request.destination).catch(() => undefined) : undefined;
  if (request && target) {
    request.granted();
    splice(client, target);
  } else {
    request?.denied(!allowed);
    client.resume().end(() => client.destroy());
  }
}
