import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { causeOf, HawserError } from '../../src/errors';
import { readText } from '../../src/state/files';
import { quoteAll } from '../../src/text/quote';
import type { SshConfig } from './config';
import type { Attempt } from './connection';
import { fingerprint, judge, type KnownKey, keysFor, keyType, knownHostsLine, lookupName } from './known-hosts';

/** Keys that this process has accepted. They hold on a reconnect even where known_hosts is /dev/null. */
const accepted = new Map<string, Buffer>();

/** Decides whether a server is the one that ssh_config and known_hosts say it should be. */
export class HostKeys {
  private readonly name: string;
  private readonly known: KnownKey[];

  constructor(private readonly config: SshConfig) {
    this.name = lookupName(config.host, config.port, config.get('hostkeyalias'));
    const files = [...config.knownHostsFiles('userknownhostsfile'), ...config.knownHostsFiles('globalknownhostsfile')];
    const read = (name: string): KnownKey[] => files.flatMap((file) => keysFor(readText(file) ?? '', file, name));
    const revokedWithoutPort = read(lookupName(config.host, 22, config.get('hostkeyalias'))).filter(
      ({ marker }) => marker === '@revoked',
    );
    this.known = [...read(this.name), ...revokedWithoutPort];
  }

  get usesCertificates(): boolean {
    return this.known.some(({ marker }) => marker === '@cert-authority');
  }

  /** The algorithms of known keys first, or a host that is known by its RSA key would look changed. */
  order<Name extends string>(algorithms: readonly Name[]): Name[] {
    const pinned = accepted.get(this.name);
    const types = [...this.known.flatMap(({ marker, key }) => (marker ? [] : [key])), ...(pinned ? [pinned] : [])].map(
      keyType,
    );
    const isKnown = (name: string): number => Number(types.includes(name.startsWith('rsa-sha2') ? 'ssh-rsa' : name));
    return algorithms.toSorted((a, b) => isKnown(b) - isKnown(a));
  }

  /** Rejects with `host-key` unless the key is to be trusted. */
  async verify(key: Buffer, attempt: Attempt): Promise<void> {
    const { config, name } = this;
    if (config.on('nohostauthenticationforlocalhost') && /^(localhost|127(\.\d+){3}|::1)$/.test(config.host)) return;
    const verdict = judge(this.known, key);
    const shown = `${keyType(key)} ${fingerprint(key)}`;
    const refuse = (message: string): HawserError => new HawserError(message, 'host-key');
    if (verdict.kind === 'revoked') throw refuse(`the host key of ${name} (${shown}) is revoked in ${verdict.place}`);
    if (verdict.kind === 'changed') {
      const removal = quoteAll(['ssh-keygen', '-f', verdict.place.replace(/:\d+$/, ''), '-R', name]);
      throw refuse(
        `the host key of ${name} has changed to ${shown} and no longer matches ${verdict.place}. Someone may be intercepting the connection; if you expected this, run: ${removal}`,
      );
    }
    const pinned = accepted.get(name);
    if (verdict.kind === 'unknown' && pinned && !pinned.equals(key)) {
      throw refuse(
        `the host key of ${name} has changed to ${shown} since this tunnel connected; if you expected this, run hawser disconnect first`,
      );
    }
    if (verdict.kind === 'unknown' && !pinned) await this.learn(key, shown, attempt);
    accepted.set(name, key);
  }

  private async learn(key: Buffer, shown: string, attempt: Attempt): Promise<void> {
    const { config, name } = this;
    const checking = config.get('stricthostkeychecking');
    const unknown = new HawserError(
      `the host key of ${name} (${shown}) is not known; check it and add it to known_hosts, or connect once from a terminal with StrictHostKeyChecking=ask`,
      'host-key',
    );
    if (checking !== 'accept-new' && checking !== 'false') {
      if (checking !== 'ask' || config.on('batchmode')) throw unknown;
      const text = `The host ${name} is not known yet.\nIts key fingerprint is ${shown}.\nAre you sure you want to continue connecting (yes/no/[fingerprint])? `;
      const answer = await attempt.ask({ text, secret: false }).catch(() => Promise.reject(unknown));
      if (!/^y(es)?$/i.test(answer.trim()) && answer.trim() !== fingerprint(key))
        throw new HawserError(`the host key of ${name} was not accepted`, 'host-key');
    }
    const [file] = config.knownHostsFiles('userknownhostsfile');
    if (!file || file === '/dev/null') return;
    try {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      const separator = /[^\n]$/.test(readText(file) ?? '') ? '\n' : '';
      appendFileSync(file, separator + knownHostsLine(name, key, config.on('hashknownhosts')), { mode: 0o600 });
      attempt.tell({ kind: 'notice', text: `added the host key of ${name} (${shown}) to ${file}` });
    } catch (error) {
      attempt.tell({ kind: 'notice', text: `could not add the host key to ${file}: ${causeOf(error)}` });
    }
  }
}
