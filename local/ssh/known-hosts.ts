import { createHash, createHmac, randomBytes } from 'node:crypto';
import { matchesWildcard } from '../../src/text/wildcard';
import { sshStrings } from './agent-protocol';

export interface KnownKey {
  marker: string | undefined;
  key: Buffer;
  /** FILE:LINE */
  place: string;
}

export type Verdict = { kind: 'known' | 'unknown' } | { kind: 'changed' | 'revoked'; place: string };

/** The name under which ssh files a host's key. */
export function lookupName(host: string, port: number, alias: string | undefined): string {
  return alias?.toLowerCase() ?? (port === 22 ? host.toLowerCase() : `[${host.toLowerCase()}]:${port}`);
}

function hashed(name: string, salt: Buffer): string {
  return `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(name).digest('base64')}`;
}

function matchesHost(patterns: string, name: string): boolean {
  if (patterns.startsWith('|')) return patterns === hashed(name, Buffer.from(patterns.split('|')[2] ?? '', 'base64'));
  const matching = patterns
    .toLowerCase()
    .split(',')
    .filter((pattern) => matchesWildcard(pattern.replace(/^!/, ''), name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

/** The type that a public key names at its start. */
export function keyType(key: Buffer): string {
  return key.length < 4 ? '' : key.toString('latin1', 4, 4 + Math.min(100, key.readUInt32BE(0)));
}

/** The type of key that a signature algorithm works with. */
export function keyTypeOf(algorithm: string): string {
  return algorithm.startsWith('rsa-sha2-') ? 'ssh-rsa' : algorithm;
}

/** Whether this is an RSA key of fewer bits than RequiredRSASize asks for. */
export function isTooShort(key: Buffer, requiredBits = '1024'): boolean {
  const modulus = keyType(key) === 'ssh-rsa' ? sshStrings(key, 0)[2] : undefined;
  return modulus !== undefined && BigInt(`0x0${modulus.toString('hex')}`).toString(2).length < Number(requiredBits);
}

interface Line {
  marker: string | undefined;
  patterns: string;
  key: Buffer;
}

/** Undefined for a comment, and for a line that cannot be read, which ssh skips too. */
function readLine(line: string, name?: string): Line | undefined {
  const fields = line.trim().split(/\s+/);
  const marker = fields[0]?.startsWith('@') ? fields.shift() : undefined;
  const [patterns = '#', type = '', encoded = ''] = fields;
  if (patterns.startsWith('#') || (name !== undefined && !matchesHost(patterns, name))) return undefined;
  const key = Buffer.from(encoded, 'base64');
  return type && keyType(key) === keyTypeOf(type) ? { marker, patterns, key } : undefined;
}

/** The keys that a known_hosts file holds for `name`. */
export function keysFor(text: string, file: string, name: string): KnownKey[] {
  return text.split('\n').flatMap((written, index) => {
    const line = readLine(written, name);
    return line ? [{ marker: line.marker, key: line.key, place: `${file}:${index + 1}` }] : [];
  });
}

/**
 * How the keys that a server says it has differ from those that known_hosts has for it. As in ssh nothing changes
 * where that would touch other hosts too: under a pattern or a list of names, or if a key also has another name.
 */
export function keyChanges(
  text: string,
  name: string,
  current: readonly Buffer[],
): { added: Buffer[]; retired: Buffer[] } {
  const lines = text
    .split('\n')
    .flatMap((line) => readLine(line) ?? [])
    .filter(({ marker }) => !marker);
  const own = lines.filter(({ patterns }) => matchesHost(patterns, name));
  const added = current.filter((key) => !own.some((line) => line.key.equals(key)));
  const retired = own.map(({ key }) => key).filter((key) => !current.some((other) => other.equals(key)));
  const shared =
    own.some(({ patterns }) => /[*?]|,.*,/.test(patterns)) ||
    lines.some((line) => !own.includes(line) && [...current, ...retired].some((key) => key.equals(line.key)));
  return shared ? { added: [], retired: [] } : { added, retired };
}

export function withoutKeys(text: string, name: string, keys: readonly Buffer[]): string {
  const isKept = (line: Line | undefined): boolean =>
    !line || line.marker !== undefined || !keys.some((key) => key.equals(line.key));
  return text
    .split('\n')
    .filter((line) => isKept(readLine(line, name)))
    .join('\n');
}

export function judge(known: readonly KnownKey[], key: Buffer): Verdict {
  const revoked = known.find((entry) => entry.marker === '@revoked' && entry.key.equals(key));
  if (revoked) return { kind: 'revoked', place: revoked.place };
  const plain = known.filter(({ marker }) => marker === undefined);
  if (plain.some((entry) => entry.key.equals(key))) return { kind: 'known' };
  const other = plain.find((entry) => keyType(entry.key) === keyType(key)) ?? plain[0];
  return other ? { kind: 'changed', place: other.place } : { kind: 'unknown' };
}

export function fingerprint(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;
}

export function knownHostsLine(name: string, key: Buffer, hash: boolean): string {
  return `${hash ? hashed(name, randomBytes(20)) : name} ${keyType(key)} ${key.toString('base64')}\n`;
}
