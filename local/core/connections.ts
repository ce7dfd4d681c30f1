// Starting and stopping tunnels by hand.
import { within } from '../../src/clock';
import { connectSocket, isListening } from '../../src/daemon/sockets';
import { HawserError, ignore } from '../../src/errors';
import { withoutPassword } from '../../src/forward/socks';
import { quote, quoteAll } from '../../src/text/quote';
import { callOnce } from '../../src/wire/calls';
import * as supervisor from '../../src/wire/supervisor';
import { destinationArguments, splitHost } from '../ssh/destination';
import { forgetDetachedForwards } from '../tunnel/detached-forwards';
import * as tunnel from '../tunnel/protocol';
import { noteConnected, readNote, tunnelStatus, updateNote } from '../tunnel/registry';
import type { Laptop } from './laptop';
import { listSessions } from './sessions';
import { LOCAL, parseHost } from './target';

const LAST_LOOK_MS = 500;

/** What the tunnel to a destination would be started with, under its own name or a given one. */
export function specFor(laptop: Laptop, written: string, givenName: string | undefined): tunnel.TunnelSpec {
  destinationArguments(written);
  const [machine, port] = splitHost(written);
  const qualified = laptop.qualify(machine);
  const destination =
    qualified === machine ? written : qualified + (port && !qualified.startsWith('ssh://') ? `:${port}` : '');
  const name = parseHost(givenName ?? qualified);
  if (name === LOCAL)
    throw new HawserError(
      '"local" is this machine and needs no tunnel; to reach a host of that name, rename it with -n',
      'usage',
    );
  // The destination may itself be a name from the config, or from an earlier connect.
  const known = laptop.tunnelSpec(splitHost(destination)[1] === undefined ? destination : name);
  const resolved = splitHost(destination)[1] === undefined ? known.destination : destination;
  return name === destination
    ? known
    : { ...laptop.tunnelSpec(name, { ...known, destination: resolved }), destination: resolved };
}

/** How a tunnel would connect. */
export async function planFor(spec: tunnel.TunnelSpec): Promise<Record<string, string | null>> {
  const [{ describeRoute, resolveRoute, sshDefaults }, { planLogin }, { opensshArguments }] = await Promise.all([
    import('../ssh/route'),
    import('../ssh/plan'),
    import('../ssh/openssh-arguments'),
  ]);
  const route = await resolveRoute(spec);
  const waiting = { agent: process.env.SSH_AUTH_SOCK, signal: new AbortController().signal };
  const { need, unhonoured } = await planLogin(route, await sshDefaults(), spec.transport, waiting);
  return {
    name: spec.name,
    route: describeRoute(route),
    proxy: route[0]?.get('proxycommand') ?? (spec.socksProxy ? withoutPassword(spec.socksProxy) : null),
    transport: spec.transport === 'openssh' || need ? 'openssh' : 'ssh2',
    because: need ?? null,
    unhonoured: unhonoured.join(', ') || null,
    equivalent: quoteAll(['ssh', ...opensshArguments(route, spec)]),
  };
}

/** Connects, and has the name and the options hold until `disconnect`. */
export async function connectTunnel(
  laptop: Laptop,
  spec: tunnel.TunnelSpec,
): Promise<{ already: boolean; status?: tunnel.TunnelStatus }> {
  const { name } = spec;
  const path = laptop.tunnelPath(name);
  const running = await tunnelStatus(path);
  if (running && running.destination !== spec.destination) {
    throw new HawserError(
      `${name} already leads to ${running.destination}; first run: hawser disconnect ${quote(name)}`,
    );
  }
  const host = laptop.host(name, spec);
  const { warnings } = await host.ask(supervisor.hello, {});
  if (!running || !readNote(laptop.places, name).connected) noteConnected(laptop.places, spec);
  for (const warning of [...warnings, ...(await host.dialer.addStandingForwards(spec.forwards))]) host.notify(warning);
  return { already: running !== undefined, status: await host.dialer.status() };
}

/** False if there was nothing to stop. */
export async function stopTunnel(laptop: Laptop, name: string): Promise<boolean> {
  const path = laptop.tunnelPath(name);
  const running = await isListening(path);
  if (!running && !readNote(laptop.places, name).connected) return false;
  // What it has now is what a later `ls` will point to.
  if (running) await within(LAST_LOOK_MS, listSessions(laptop.host(name), { mode: 'passive' })).catch(ignore);
  updateNote(laptop.places, name, { connected: undefined, disconnected: true });
  forgetDetachedForwards(laptop.places, name);
  if (running) await callOnce(await connectSocket(path), tunnel.stop, {});
  return true;
}
