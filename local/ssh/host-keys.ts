import { appendFileSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { causeOf, HawserError } from '../../src/errors';
import { writeWhole } from '../../src/state/files';
import { quoteAll } from '../../src/text/quote';
import { readNamedFile, type SshConfig } from './config';
import type { Attempt } from './connection';
import {
  fingerprint,
  isTooShort,
  judge,
  type KnownKey,
  keyChanges,
  keysFor,
  keyType,
  keyTypeOf,
  knownHostsLine,
  lookupName,
  withoutKeys,
} from './known-hosts';

/** Keys that this process has accepted. They hold on a reconnect even where known_hosts is /dev/null. */
const accepted = new Map<string, Buffer>();

/** Updates that the user has been asked about. A reconnect does not ask again. */
const offered = new Set<string>();

function refusal(message: string): HawserError {
  return new HawserError(message, 'host-key');
}

function shown(key: Buffer): string {
  return `${keyType(key)} ${fingerprint(key)}`;
}

/** Decides whether a server is the one that ssh_config and known_hosts say it should be. */
export class HostKeys {
  private readonly name: string;
  private readonly userFiles: string[];
  private readonly known: KnownKey[];
  /** What is filed under the bare name of a host that has a port. ssh falls back on it. */
  private readonly knownWithoutPort: KnownKey[];
  /** The key is in the user's own files, or they said yes to it. Only such a server is believed about other keys. */
  private vouchedFor = false;

  constructor(private readonly config: SshConfig) {
    const bareName = lookupName(config.host, 22, config.get('hostkeyalias'));
    this.name = lookupName(config.host, config.port, config.get('hostkeyalias'));
    this.userFiles = config.knownHostsFiles('userknownhostsfile');
    const files = [...this.userFiles, ...config.knownHostsFiles('globalknownhostsfile')];
    const read = (name: string): KnownKey[] => files.flatMap((file) => keysFor(readNamedFile(file) ?? '', file, name));
    this.knownWithoutPort = bareName === this.name ? [] : read(bareName);
    this.known = [...read(this.name), ...this.knownWithoutPort.filter(({ marker }) => marker === '@revoked')];
  }

  get usesCertificates(): boolean {
    return [...this.known, ...this.knownWithoutPort].some(({ marker }) => marker === '@cert-authority');
  }

  /** The algorithms of known keys first, or a host that is known by its RSA key would look changed. */
  order<Name extends string>(algorithms: readonly Name[]): Name[] {
    const pinned = accepted.get(this.name);
    const keys = [...this.known.flatMap(({ marker, key }) => (marker ? [] : [key])), ...(pinned ? [pinned] : [])];
    const isKnown = (name: string): number => Number(keys.some((key) => keyType(key) === keyTypeOf(name)));
    return algorithms.toSorted((a, b) => isKnown(b) - isKnown(a));
  }

  /**
   * Rejects with `host-key` unless the key is to be trusted. `address` is that of a server which this machine
   * dialled itself. Behind a proxy or a jump host there is none, and "localhost" is someone else.
   */
  async verify(key: Buffer, address: string | undefined, attempt: Attempt): Promise<void> {
    const { config, name } = this;
    if (isTooShort(key, config.get('requiredrsasize')))
      throw refusal(`the host key of ${name} (${shown(key)}) is shorter than RequiredRSASize allows`);
    const isLocal = /^(127(\.\d+){3}|::1)$/.test(address ?? '');
    if (isLocal && config.on('nohostauthenticationforlocalhost') && !config.get('hostkeyalias')) return;
    const verdict = judge(this.known, key);
    if (verdict.kind === 'revoked')
      throw refusal(`the host key of ${name} (${shown(key)}) is revoked in ${verdict.place}`);
    if (verdict.kind === 'changed') {
      const removal = quoteAll(['ssh-keygen', '-f', verdict.place.replace(/:\d+$/, ''), '-R', name]);
      throw refusal(
        `the host key of ${name} has changed to ${shown(key)} and no longer matches ${verdict.place}. Someone may be intercepting the connection; if you expected this, run: ${removal}`,
      );
    }
    if (verdict.kind === 'known') this.vouchedFor = this.isInUserFiles(key);
    else if (judge(this.knownWithoutPort, key).kind !== 'known') await this.meet(key, attempt);
    accepted.set(name, key);
  }

  /**
   * UpdateHostKeys: files the keys that a server announces, and drops those that it no longer has. `prove` gives
   * the keys that the server showed it can sign with. `types` are those that its announcement could have held.
   */
  async update(
    announced: Buffer[],
    types: readonly string[],
    prove: (keys: Buffer[]) => Promise<Buffer[]>,
    attempt: Attempt,
  ): Promise<void> {
    const { config, name, userFiles } = this;
    if (!this.vouchedFor || !config.on('updatehostkeys') || announced.length === 0) return;
    const wanted = config.list('hostkeyalgorithms').map(keyTypeOf);
    const changes = keyChanges(userFiles.map((file) => readNamedFile(file) ?? '').join('\n'), name, announced);
    const added = changes.added.filter((key) => wanted.includes(keyType(key)));
    const retired = changes.retired.filter((key) => types.includes(keyType(key)));
    if (added.length > 0 && (await prove(added)).length < added.length) return;
    if (config.get('updatehostkeys') === 'ask' && !(await this.mayUpdate(added, retired, attempt))) return;
    for (const key of added) this.add(key);
    for (const file of retired.length > 0 ? userFiles : []) {
      const before = readNamedFile(file) ?? '';
      const after = withoutKeys(before, name, retired);
      if (after === before) continue;
      writeWhole(`${file}.old`, before);
      writeWhole(realpathSync(file), after, statSync(file).mode & 0o644);
    }
  }

  private async mayUpdate(added: Buffer[], retired: Buffer[], attempt: Attempt): Promise<boolean> {
    const changes = [...added.map((key) => `  new: ${shown(key)}`), ...retired.map((key) => `  gone: ${shown(key)}`)];
    const text = [
      `${this.name} has updated its keys. Their fingerprints:`,
      ...changes,
      'Accept updated hostkeys? (yes/no): ',
    ].join('\n');
    if (changes.length === 0 || offered.has(text)) return false;
    offered.add(text);
    return /^yes$/i.test((await attempt.ask({ text, secret: false }).catch(() => '')).trim());
  }

  private isInUserFiles(key: Buffer): boolean {
    return this.known.some(
      (entry) => entry.key.equals(key) && this.userFiles.includes(entry.place.replace(/:\d+$/, '')),
    );
  }

  /** Deals with a key that no file has. */
  private async meet(key: Buffer, attempt: Attempt): Promise<void> {
    const { config, name } = this;
    const pinned = accepted.get(name);
    if (pinned?.equals(key)) return;
    if (pinned)
      throw refusal(
        `the host key of ${name} has changed to ${shown(key)} since this tunnel connected; if you expected this, run hawser disconnect first`,
      );
    if (!['accept-new', 'false'].includes(config.get('stricthostkeychecking') ?? '')) await this.confirm(key, attempt);
    try {
      const file = this.add(key);
      if (file) attempt.tell({ kind: 'notice', text: `added the host key of ${name} (${shown(key)}) to ${file}` });
    } catch (error) {
      attempt.tell({ kind: 'notice', text: `could not add the host key to ${this.userFiles[0]}: ${causeOf(error)}` });
    }
  }

  private async confirm(key: Buffer, attempt: Attempt): Promise<void> {
    const { config, name } = this;
    const unknown = refusal(
      `the host key of ${name} (${shown(key)}) is not known; check it and add it to known_hosts, or connect once from a terminal with StrictHostKeyChecking=ask`,
    );
    if (config.get('stricthostkeychecking') !== 'ask' || config.on('batchmode')) throw unknown;
    let text = `The host ${name} is not known yet.\nIts key fingerprint is ${shown(key)}.\nAre you sure you want to continue connecting (yes/no/[fingerprint])? `;
    for (; !this.vouchedFor; text = "Please type 'yes', 'no' or the fingerprint: ") {
      const answer = (await attempt.ask({ text, secret: false }).catch(() => Promise.reject(unknown))).trim();
      if (/^(no?)?$/i.test(answer)) throw refusal(`the host key of ${name} was not accepted`);
      this.vouchedFor = /^yes$/i.test(answer) || answer === fingerprint(key);
    }
  }

  /** Returns the file that took the key. */
  private add(key: Buffer): string | undefined {
    const [file] = this.userFiles;
    if (!file || file === '/dev/null') return undefined;
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    const separator = /[^\n]$/.test(readNamedFile(file) ?? '') ? '\n' : '';
    appendFileSync(file, separator + knownHostsLine(this.name, key, this.config.on('hashknownhosts')), { mode: 0o600 });
    return file;
  }
}
