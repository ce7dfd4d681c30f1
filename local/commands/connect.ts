import { sleep } from '../../src/clock';
import { Interrupt } from '../../src/daemon/interrupt';
import { isListening } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import { printable, printJson, say } from '../../src/text/printable';
import { quote } from '../../src/text/quote';
import { outputWidth, printLines, styled, table } from '../../src/text/table';
import { formatRoundTrip } from '../../src/text/units';
import { connectTunnel, planFor, specFor, stopTunnel } from '../core/connections';
import type { Flags } from '../core/laptop';
import { parseHost } from '../core/target';
import { runningTunnels } from '../tunnel/registry';
import { loadLaptop } from './laptop';

export interface ConnectFlags extends Flags {
  name?: string;
  foreground?: boolean;
  dryRun?: boolean;
  json?: boolean;
}

export async function connect(destination: string, flags: ConnectFlags): Promise<number> {
  const laptop = await loadLaptop(flags);
  const spec = specFor(laptop, destination, flags.name);
  const { name } = spec;
  if (flags.dryRun) {
    const plan = await planFor(spec);
    if (flags.json) printJson(plan);
    else printLines(table(Object.entries(plan).flatMap(([key, value]) => (value ? [[key, value]] : []))));
    return 0;
  }
  const { already, status } = await connectTunnel(laptop, spec);
  if (already && (flags.sshOptions ?? flags.sshConfig ?? flags.transport ?? flags.socksProxy))
    say(`a running tunnel keeps its options; to change them, first run: hawser disconnect ${quote(name)}`);
  const signal = flags.foreground ? new Interrupt().signal : undefined;
  if (flags.json) printJson(status);
  else
    say(
      `${already ? 'already ' : ''}connected to ${name} with ${status?.transport}${flags.foreground ? '; Ctrl-C disconnects' : ''}`,
    );
  if (!signal) return 0;

  while (!signal.aborted && (await isListening(laptop.tunnelPath(name)))) await sleep(500, signal);
  if (signal.aborted) await stopTunnel(laptop, name);
  return 0;
}

export async function disconnect(text: string, flags: ConnectFlags): Promise<number> {
  const laptop = await loadLaptop(flags);
  const name = laptop.qualify(parseHost(text));
  if (!(await stopTunnel(laptop, name))) throw new HawserError(`there is no tunnel to ${name}; see hawser tunnels`);
  if (flags.json) printJson({ name, disconnected: true });
  return 0;
}

export async function tunnels(flags: ConnectFlags): Promise<number> {
  const all = await runningTunnels((await loadLaptop(flags)).places);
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
  else printLines([styled(header, '1'), ...lines, ...all.flatMap(({ forwards }) => forwards.map(printable))]);
  return 0;
}
