import { BlockList, isIP } from 'node:net';
import { HawserError } from '../../src/errors';

/** Loopback, private, link-local, shared, documentation, multicast and reserved ranges. */
const SPECIAL_IPV4 = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.0.0.0/24',
  '192.0.2.0/24',
  '192.88.99.0/24',
  '192.168.0.0/16',
  '198.18.0.0/15',
  '198.51.100.0/24',
  '203.0.113.0/24',
  '224.0.0.0/3',
];
/** Within the global range: Teredo and other protocol assignments, documentation, and 6to4, which embeds any IPv4 address. */
const SPECIAL_IPV6 = ['2001::/23', '2001:db8::/32', '2002::/16', '3fff::/20'];
const NAT64 = '64:ff9b::';

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

function rangesOf(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [address = '', bits] = range.split('/');
    list.addSubnet(address, Number(bits ?? (isIP(address) === 4 ? 32 : 128)), familyOf(address));
  }
  return list;
}

export function isWithin(address: string, ranges: readonly string[]): boolean {
  return isIP(address) !== 0 && rangesOf(ranges).check(address, familyOf(address));
}

const throughNat64 = SPECIAL_IPV4.map((range) => NAT64 + range.replace(/\d+$/, (bits) => String(96 + Number(bits))));
const special = rangesOf([...SPECIAL_IPV4, ...SPECIAL_IPV6, ...throughNat64]);
const globalIpv6 = rangesOf(['2000::/3', `${NAT64}/96`]);

export function isPublic(address: string): boolean {
  const family = familyOf(address);
  return (
    isIP(address) !== 0 && !special.check(address, family) && (family === 'ipv4' || globalIpv6.check(address, family))
  );
}

/** One `--allow`: a name, an address or a range, on one port or on all. */
export interface Allowance {
  host: string;
  port: number | undefined;
}

export function parseAllowance(text: string): Allowance {
  const [, bracketed, plain, port] = isIP(text.replace(/\/\d+$/, ''))
    ? [undefined, text]
    : (/^(?:\[(.+)\]|([\w.-]+(?:\/\d+)?))(?::(\d{1,5}))?$/.exec(text) ?? []);
  const host = (bracketed ?? plain ?? '').toLowerCase();
  const [address = '', bits] = host.split('/');
  const sound = isIP(address) ? Number(bits ?? 0) <= (isIP(address) === 4 ? 32 : 128) : /^[\w.-]+$/.test(host);
  if (!sound || Number(port ?? 0) > 65_535)
    throw new HawserError(`"${text}" cannot be allowed; write HOST, HOST:PORT or a range like 10.0.0.0/8`, 'usage');
  return { host, port: port === undefined ? undefined : Number(port) };
}

export function coversLoopback({ host }: Allowance): boolean {
  if (!isIP(host.replace(/\/\d+$/, ''))) return host === 'localhost';
  return ['127.0.0.1', '::1'].some((address) => isWithin(address, [host]));
}
