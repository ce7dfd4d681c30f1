import { sleep, within } from '../../src/clock';
import { Interrupt } from '../../src/daemon/interrupt';
import { connectSocket, isListening } from '../../src/daemon/sockets';
import { HawserError, ignore } from '../../src/errors';
import { withoutPassword } from '../../src/forward/socks';
import { printJson, say } from '../../src/text/printable';
import { quote, quoteAll } from '../../src/text/quote';
import { outputWidth, printLines, styled, table } from '../../src/text/table';
import { formatRoundTrip } from '../../src/text/units';
import { callOnce } from '../../src/wire/calls';
import * as supervisor from '../../src/wire/supervisor';
import { type Flags, Laptop } from '../core/laptop';
import { listSessions } from '../core/sessions';
import { LOCAL, parseHost } from '../core/target';
import { destinationArguments, splitHost } from '../ssh/destination';
import * as tunnel from '../tunnel/protocol';
import { noteConnected, readNote, runningTunnels, tunnelStatus, updateNote } from '../tunnel/registry';

const LAST_LOOK_MS = 500;

export interface ConnectFlags extends Flags {
  name?: string;
  foreground?: boolean;
  dryRun?: boolean;
  json?: boolean;
}

async function describePlan(spec: tunnel.TunnelSpec, json: boolean | undefined): Promise<void> {
  const [{ describeRoute, resolveRoute, sshDefaults }, { planLogin }, { opensshArguments }] = await Promise.all([
    import('../ssh/route'),
    import('../ssh/plan'),
    import('../ssh/openssh-arguments'),
  ]);
  const route = await resolveRoute(spec);
  const waiting = { agent: process.env.SSH_AUTH_SOCK, signal: new AbortController().signal };
  const { need, unhonoured } = await planLogin(route, await sshDefaults(), spec.transport, waiting);
  const plan = {
    name: spec.name,
    route: describeRoute(route),
    proxy: route[0]?.get('proxycommand') ?? (spec.socksProxy ? withoutPassword(spec.socksProxy) : null),
    transport: spec.transport === 'openssh' || need ? 'openssh' : 'ssh2',
    because: need ?? null,
    unhonoured: unhonoured.join(', ') || null,
    equivalent: quoteAll(['ssh', ...opensshArguments(route, spec)]),
  };
  if (json) printJson(plan);
  else printLines(table(Object.entries(plan).flatMap(([name, value]) => (value ? [[name, value]] : []))));
}

async function stopTunnel(laptop: Laptop, name: string): Promise<boolean> {
  const path = laptop.tunnelPath(name);
  const running = await isListening(path);
  if (!running && !readNote(laptop.places, name).connected) return false;
  // What it has now is what a later `ls` will point to.
  if (running) await within(LAST_LOOK_MS, listSessions(laptop.host(name), { mode: 'passive' })).catch(ignore);
  updateNote(laptop.places, name, { connected: undefined, disconnected: true });
  if (running) await callOnce(await connectSocket(path), tunnel.stop, {});
  return true;
}

export async function connect(destination: string, flags: ConnectFlags): Promise<number> {
  destinationArguments(destination);
  const name = parseHost(flags.name ?? splitHost(destination)[0]);
  if (name === LOCAL)
    throw new HawserError(
      '"local" is this machine and needs no tunnel; to reach a host of that name, rename it with -n',
      'usage',
    );
  const laptop = await Laptop.load(flags);
  // The destination may itself be a name from the config, or from an earlier connect.
  const known = laptop.tunnelSpec(splitHost(destination)[1] === undefined ? destination : name);
  const resolved = splitHost(destination)[1] === undefined ? known.destination : destination;
  const spec =
    name === destination
      ? known
      : { ...laptop.tunnelSpec(name, { ...known, destination: resolved }), destination: resolved };
  if (flags.dryRun) return describePlan(spec, flags.json).then(() => 0);

  const path = laptop.tunnelPath(name);
  const running = await tunnelStatus(path);
  if (running && running.destination !== spec.destination) {
    throw new HawserError(
      `${name} already leads to ${running.destination}; first run: hawser disconnect ${quote(name)}`,
    );
  }
  const { warnings } = await laptop.host(name, spec).ask(supervisor.hello, {});
  if (!running || !readNote(laptop.places, name).connected) noteConnected(laptop.places, spec);
  const { problems } = await callOnce(await connectSocket(path), tunnel.stand, { forwards: spec.forwards });
  const changes = flags.sshOptions ?? flags.sshConfig ?? flags.transport ?? flags.socksProxy;
  if (running && changes)
    say(`a running tunnel keeps its options; to change them, first run: hawser disconnect ${quote(name)}`);
  for (const warning of [...warnings, ...problems]) say(warning);
  const status = await tunnelStatus(path);
  const signal = flags.foreground ? new Interrupt().signal : undefined;
  if (flags.json) printJson(status);
  else
    say(
      `${running ? 'already ' : ''}connected to ${name} with ${status?.transport}${flags.foreground ? '; Ctrl-C disconnects' : ''}`,
    );
  if (!signal) return 0;

  while (!signal.aborted && (await isListening(path))) await sleep(500, signal);
  if (signal.aborted) await stopTunnel(laptop, name);
  return 0;
}

export async function disconnect(text: string, flags: ConnectFlags): Promise<number> {
  const name = parseHost(text);
  if (!(await stopTunnel(await Laptop.load(flags), name)))
    throw new HawserError(`there is no tunnel to ${name}; see hawser tunnels`);
  if (flags.json) printJson({ name, disconnected: true });
  return 0;
}

export async function tunnels(flags: ConnectFlags): Promise<number> {
  const all = await runningTunnels((await Laptop.load(flags)).places);
  const rows = all.map(({ name, destination, transport, state, roundTripMs, pid, error }) => [
    name,
    destination,
    transport ?? '-',
    state,
    roundTripMs === null || state !== 'connected' ? '-' : formatRoundTrip(roundTripMs),
    String(pid),
    error ?? '',
  ]);
  const [header = '', ...lines] = table(
    [['NAME', 'DESTINATION', 'TRANSPORT', 'STATE', 'ROUND TRIP', 'PID', ''], ...rows],
    outputWidth(),
  );
  if (flags.json) printJson(all);
  else if (all.length === 0) say('no tunnels');
  else printLines([styled(header, '1'), ...lines]);
  return 0;
}
