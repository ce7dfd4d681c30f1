// Whether another login would go as the last one did, as far as the laptop can tell without trying.
import { createHash } from 'node:crypto';
import { attempt } from '../../src/errors';
import { sshStrings } from './agent-protocol';
import { readNamedFile, type SshConfig } from './config';
import { hasTicket } from './login';
import { LoginAgent } from './login-agent';

/** A certificate must outlast the login. */
const MARGIN_SECONDS = 120;
/** How many fields of a certificate are its key's, by the start of its type. */
const KEY_FIELDS = { 'ssh-ed25519': 1, 'ssh-rsa': 2, 'ssh-dss': 4, ecdsa: 2, 'sk-ssh': 2, 'sk-ecdsa': 3 };

/** False for a plain key, and true for a certificate that cannot be read. */
export function isExpiring(key: Buffer, nowSeconds: number): boolean {
  const lengthOf = (strings: Buffer[]): number => strings.reduce((sum, { length }) => sum + 4 + length, 0);
  const head = sshStrings(key, 0);
  const type = String(head[0]);
  if (!type.includes('-cert-')) return false;
  const fields = Object.entries(KEY_FIELDS).find(([start]) => type.startsWith(start))?.[1];
  if (fields === undefined) return true;
  // Type, nonce and key; serial and kind; name and principals; then the start and the end of its validity.
  const names = lengthOf(head.slice(0, 2 + fields)) + 12;
  const end = attempt(() => key.readBigUInt64BE(names + lengthOf(sshStrings(key, names).slice(0, 2)) + 8));
  return end === undefined || end < BigInt(Math.ceil(nowSeconds + MARGIN_SECONDS));
}

/** A digest of all that a login along the route has to offer. It changes when a key, certificate or ticket runs out. */
export async function credentialsDigest(route: readonly SshConfig[], agentPath: string | undefined): Promise<string> {
  const hash = createHash('sha256');
  for (const config of route) {
    const agent = new LoginAgent(config.agent(agentPath), { agent: agentPath, signal: AbortSignal.timeout(5000) });
    const held = await agent.keys().finally(() => agent.close());
    const keyFiles = config.paths('identityfile');
    const certificates = [...config.paths('certificatefile'), ...keyFiles.map((path) => `${path}-cert.pub`)].map(
      (path) => Buffer.from(readNamedFile(path)?.split(' ')[1] ?? '', 'base64'),
    );
    for (const path of keyFiles) hash.update(readNamedFile(path) ?? '');
    for (const key of [...held, ...certificates]) hash.update(key).update(String(isExpiring(key, Date.now() / 1000)));
    if (config.on('gssapiauthentication')) hash.update(String(await hasTicket()));
  }
  return hash.digest('hex');
}
