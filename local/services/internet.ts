import { lookup } from 'node:dns/promises';
import { isIP, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { causeOf, HawserError } from '../../src/errors';
import { connectAny } from '../../src/forward/endpoints';
import { connectThroughSocks, parseSocksUrl } from '../../src/forward/socks';
import { type Destination, describeEndpoint } from '../../src/forward/spec';
import type { Allowance } from './addresses';
import type { Policy } from './policy';

const MAX_ADDRESSES = 4;

/** IPv4 first, because a laptop with a broken IPv6 route would otherwise wait out a time-out on every connection. */
async function resolve(host: string): Promise<string[]> {
  if (isIP(host.replace(/\/\d+$/, ''))) return [host];
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.toSorted((a, b) => a.family - b.family).map(({ address }) => address);
}

/** Dials for an air-gapped session. The name is resolved once, and only an address that the policy has passed is dialled. */
export async function dialForSession(
  destination: Destination,
  allowances: readonly Allowance[],
  socksProxy: string | undefined,
  policy: Policy,
): Promise<Socket> {
  await policy.admit({ kind: 'lookup', destination });
  const { host, port } = destination;
  const applying = allowances.filter((allowance) => (allowance.port ?? port) === port);
  const [addresses = [], ...allowed] = await Promise.all(
    [host, ...applying.map((allowance) => allowance.host)].map(resolve),
  );
  const proxy = socksProxy === undefined ? undefined : parseSocksUrl(socksProxy);
  if (addresses.length === 0) {
    // Behind a proxy, some names exist only on its side. They cannot be judged, so they must be allowed by name.
    if (proxy && applying.some((allowance) => allowance.host === host.toLowerCase()))
      return connectThroughSocks(proxy, destination);
    throw new HawserError(
      `the laptop cannot resolve ${host}${proxy ? `; to let the SOCKS proxy do it, add --allow ${host}` : ''}`,
    );
  }
  const own = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  let failure: unknown;
  for (const address of addresses.slice(0, MAX_ADDRESSES)) {
    try {
      await policy.admit({ kind: 'proxy', destination, address, allowed: allowed.flat(), own });
      return await (proxy ? connectThroughSocks(proxy, { host: address, port }) : connectAny([address], port));
    } catch (error) {
      failure ??=
        error instanceof HawserError
          ? error
          : new HawserError(`the laptop cannot connect to ${describeEndpoint(destination)}: ${causeOf(error)}`);
    }
  }
  throw failure;
}
