// The forwards of ssh_config. hawser carries them itself, so that their connections outlive an outage.
import { codeOf, ignore } from '../../src/errors';
import type { AnyForward } from '../../src/forward/dynamic';
import type { Destination, Endpoint } from '../../src/forward/spec';
import type { SshConfig } from './config';
import type { Connection } from './connection';

const PORT = String.raw`(?:\[[^\]]*\]:)?\d+`;
/** A listener and a target, either of which may be a path with spaces. */
const PAIR = [new RegExp(`^(${PORT}) (.+)$`), new RegExp(`^(.+) (${PORT})$`), /^(.+?) (\/.*)$/, /^(.+) (.+)$/];

function endpointOf(text: string): Endpoint {
  const [, host, port] = /^(?:\[([^\]]*)\]:)?(\d+)$/.exec(text) ?? [];
  if (port === undefined) return { path: text };
  return host === undefined ? { port: Number(port) } : { host: host || '*', port: Number(port) };
}

/** PermitRemoteOpen compares names as they are written, and looks none up. */
function isPermitted(rules: string[], { host, port }: Destination): boolean {
  return rules.some((rule) => {
    const [, name, number] = /^\[?(.*?)\]?:(\d+|\*)$/.exec(rule) ?? [];
    return rule === 'any' || ((name === '*' || name === host) && (number === '*' || Number(number) === port));
  });
}

export function forwardsOf(config: SshConfig): AnyForward[] {
  const listener = (side: 'local' | 'remote', text: string): Endpoint => {
    const endpoint = endpointOf(text);
    if ('path' in endpoint) return { ...endpoint, ...(config.on('streamlocalbindunlink') && { replace: true }) };
    return side === 'local' && config.on('gatewayports') ? { host: '*', ...endpoint } : endpoint;
  };
  const pairs = (side: 'local' | 'remote'): string[][] =>
    config.all(`${side}forward`).map(
      (line) =>
        PAIR.map((form) => form.exec(line))
          .find(Boolean)
          ?.slice(1) ?? [],
    );
  const rules = (config.all('permitremoteopen')[0] ?? 'any').split(' ');
  const fixed = (['local', 'remote'] as const).flatMap((side) =>
    pairs(side).map(([from = '', to = '']): AnyForward => {
      const listen = listener(side, from);
      if (to !== '[socks]:0') return { side, listen, target: endpointOf(to) };
      return { side, listen, permits: (destination) => isPermitted(rules, destination) };
    }),
  );
  // `ssh -G` also lists a LocalForward that leads to a socket among these.
  const dynamic = config.all('dynamicforward').filter((text) => !pairs('local').some(([from]) => from === text));
  return [
    ...fixed,
    ...dynamic.map((text): AnyForward => ({ side: 'local', listen: listener('local', text), permits: () => true })),
  ];
}

/** Whether a port is open beyond loopback, going by lines of /proc/net/tcp or of BSD's `netstat -an`. */
export function isOpenToOthers(table: string, port: number): boolean {
  const hex = port.toString(16).toUpperCase().padStart(4, '0');
  const listening = new RegExp(
    `^ *\\d+: (\\w+):${hex} \\w+:0000 0A |^tcp\\S* +\\d+ +\\d+ +(\\S+)\\.${port} .*LISTEN`,
    'gm',
  );
  const addresses = [...table.matchAll(listening)].map(([, linux, bsd]) => linux ?? bsd ?? '');
  return addresses.length > 0 && !addresses.some((address) => /^(\w{6}7F|0{24}01000000|127\..*|::1)$/.test(address));
}

async function listeningTable(connection: Connection, config: SshConfig): Promise<string> {
  const script =
    '{ cat /proc/net/tcp /proc/net/tcp6; test -d /proc/net || netstat -an; } 2>&1 | grep -e " 0A " -e LISTEN';
  const { stream } = await connection.exec(`/bin/sh -c '${script}'`, config, { PATH: process.env.PATH ?? '' });
  return Buffer.concat(await stream.end().toArray()).toString('latin1');
}

/**
 * Where sshd would have listened for a RemoteForward. No client can read sshd's settings, so it is asked to listen
 * for a moment. On a free port, that shows whether its GatewayPorts lets anyone but the host itself in.
 */
export async function listenerAllowed(listen: Endpoint, connection: Connection, config: SshConfig): Promise<Endpoint> {
  if ('path' in listen) {
    // With StreamLocalBindUnlink in sshd_config this removes a socket that is in the way, as it would for ssh.
    if (!listen.replace) await connection.whileListening(listen, async () => {}).catch(ignore);
    return listen;
  }
  if (/^(localhost|127\.0\.0\.1|::1)$/.test(listen.host ?? 'localhost')) return listen;
  const look = async (port: number): Promise<boolean> => isOpenToOthers(await listeningTable(connection, config), port);
  const isOpen = await connection
    .whileListening({ ...listen, port: 0 }, look)
    .catch((error) => (codeOf(error) === 'lost' ? Promise.reject(error) : false));
  return isOpen ? listen : { port: listen.port };
}
