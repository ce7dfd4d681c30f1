import * as v from 'valibot';
import { HawserError } from '../errors';
import { Count } from '../wire/json';

const Port = v.pipe(Count, v.maxValue(65_535));
const HostName = v.pipe(v.string(), v.regex(/^[\w.:%*-]{1,255}$/));
export const Destination = v.object({ host: HostName, port: Port });
export type Destination = v.InferOutput<typeof Destination>;

/** Without a host, a port is on loopback, in both address families. */
export const Endpoint = v.union([
  /** With `replace`, a listener takes the place of a socket that is in use, as with StreamLocalBindUnlink. */
  v.object({ path: v.pipe(v.string(), v.minLength(1), v.excludes('\0')), replace: v.optional(v.boolean()) }),
  v.object({ host: v.optional(HostName), port: Port }),
]);
export type Endpoint = v.InferOutput<typeof Endpoint>;

export const Forward = v.object({
  /** Who listens: `local` is the laptop, as with `ssh -L`, and `remote` the host. */
  side: v.picklist(['local', 'remote']),
  listen: Endpoint,
  target: Endpoint,
});
export type Forward = v.InferOutput<typeof Forward>;

const FORMS =
  'write PORT, LISTEN:TARGET, LISTEN:HOST:PORT or ADDRESS:LISTEN:HOST:PORT, with a socket path for any port';

function endpointOf(parts: readonly string[]): Endpoint | undefined {
  const [last = '', host, extra] = parts.toReversed();
  if (parts.length === 1 && last.includes('/')) return { path: last };
  if (extra !== undefined || !/^\d{1,5}$/.test(last) || /^\d+$/.test(host ?? '')) return undefined;
  const endpoint =
    host === undefined ? { port: Number(last) } : { host: host.replace(/^\[(.*)\]$/, '$1') || '*', port: Number(last) };
  return v.is(Endpoint, endpoint) ? endpoint : undefined;
}

function partsOf(text: string): string[] {
  return text.length > 4096 ? [] : text.split(/:(?![^[]*\])/);
}

export function parseEndpoint(text: string): Endpoint | undefined {
  return endpointOf(text.includes('/') ? [text] : partsOf(text));
}

export function parseForward(side: Forward['side'], spec: string): Forward {
  const parts = partsOf(spec);
  for (const cut of [1, 2]) {
    const listen = endpointOf(parts.slice(0, cut));
    const target = parts.length === 1 ? listen : endpointOf(parts.slice(cut));
    if (listen && target && !('port' in target && (target.port === 0 || target.host === '*')))
      return { side, listen, target };
  }
  throw new HawserError(`"${spec}" is not a forward; ${FORMS}`, 'usage');
}

export function describeEndpoint(endpoint: Endpoint): string {
  if ('path' in endpoint) return endpoint.path;
  const host = endpoint.host ?? 'localhost';
  return `${host.includes(':') ? `[${host}]` : host}:${endpoint.port}`;
}

export function describeForward({ side, listen, target }: Forward, host: string): string {
  const [from, to] = side === 'local' ? ['laptop', host] : [host, 'laptop'];
  return `${side === 'local' ? 'lf' : 'rf'} ${from} ${describeEndpoint(listen)} -> ${to} ${describeEndpoint(target)}`;
}

export function isLoopback(endpoint: Endpoint): boolean {
  return 'port' in endpoint && ['localhost', '127.0.0.1', '::1'].includes(endpoint.host ?? 'localhost');
}
