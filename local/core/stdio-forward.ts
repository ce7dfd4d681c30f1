// `run -W`: a connection from the host, for use as a ProxyCommand.
import { HawserError } from '../../src/errors';
import { parseEndpoint } from '../../src/forward/spec';
import { resolveRoute } from '../ssh/route';
import type { Host } from './host';
import { type Running, startConnection } from './run';
import { callsItself } from './tunnel-dialer';

/** A tunnel that is up would work until its next login, and then wait for itself. */
async function refuseSelfCall({ name, dialer: { login } }: Host): Promise<void> {
  for (const hop of login ? await resolveRoute(login) : []) {
    const words = hop
      .expand(hop.get('proxycommand') ?? '')
      .replace(/["']/g, '')
      .split(/\s+/);
    const run = words.indexOf('run');
    if (words[run - 1]?.includes('hawser') && words.slice(run + 1).includes(name)) throw callsItself(name);
  }
}

export async function connectThrough(host: Host, written: string): Promise<Running> {
  const to = parseEndpoint(written);
  if (!to || !('port' in to) || !to.host) throw new HawserError(`-W takes HOST:PORT, not "${written}"`, 'usage');
  await refuseSelfCall(host);
  return startConnection(host, { host: to.host, port: to.port });
}
