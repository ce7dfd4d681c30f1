import { createHash, createHmac, randomBytes } from 'node:crypto';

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

/** `*` and `?` matching that takes at most length × length steps, whatever the pattern. */
function matchesGlob(pattern: string, name: string): boolean {
  let [at, index, star, resume] = [0, 0, -1, 0];
  while (index < name.length) {
    if (pattern[at] === '*') [star, resume] = [at++, index];
    else if (pattern[at] === '?' || pattern[at] === name[index]) [at, index] = [at + 1, index + 1];
    else if (star < 0) return false;
    else [at, index] = [star + 1, ++resume];
  }
  return /^\**$/.test(pattern.slice(at));
}

function hashed(name: string, salt: Buffer): string {
  return `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(name).digest('base64')}`;
}

function matchesHost(patterns: string, name: string): boolean {
  if (patterns.startsWith('|')) return patterns === hashed(name, Buffer.from(patterns.split('|')[2] ?? '', 'base64'));
  const matching = patterns
    .toLowerCase()
    .split(',')
    .filter((pattern) => matchesGlob(pattern.replace(/^!/, ''), name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

/** The type that a public key names at its start. */
export function keyType(key: Buffer): string {
  return key.length < 4 ? '' : key.toString('latin1', 4, 4 + Math.min(100, key.readUInt32BE(0)));
}

/** The keys that a known_hosts file holds for `name`. Lines that cannot be read are skipped, as ssh skips them. */
export function keysFor(text: string, file: string, name: string): KnownKey[] {
  return text.split('\n').flatMap((line, index) => {
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith('@') ? fields.shift() : undefined;
    const [patterns = '#', type, encoded = ''] = fields;
    if (patterns.startsWith('#') || !matchesHost(patterns, name)) return [];
    const key = Buffer.from(encoded, 'base64');
    return keyType(key) === type ? [{ marker, key, place: `${file}:${index + 1}` }] : [];
  });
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
