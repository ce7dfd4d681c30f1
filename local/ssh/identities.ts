import { statSync } from 'node:fs';
import { type ParsedKey, utils } from 'ssh2';
import { causeOf, attempt as tryTo } from '../../src/errors';
import { type Binding, sshStrings } from './agent-protocol';
import { readNamedFile, type SshConfig } from './config';
import type { Attempt } from './connection';
import { isTooShort, keyType, keyTypeOf } from './known-hosts';
import { type AgentUser, LoginAgent } from './login-agent';
import { BeyondSsh2 } from './needs';

const OPENSSH_MAGIC_BYTES = 'openssh-key-v1\0'.length;
const READABLE_CIPHERS = /^(none|aes(128|192|256)-(ctr|cbc|gcm@openssh\.com))$/;

/** A key that ssh2 can offer. */
export interface Identity {
  publicKey: Buffer;
  /** Signing asks nobody and changes nothing, so it need not wait until the server has said that it wants this key. */
  effortless?: boolean;
  sign(data: Buffer, hash: string | undefined, attempt: Attempt): Promise<Buffer>;
}

interface KeyFile {
  path: string;
  text: string;
  publicKey: Buffer | undefined;
}

/** Decrypting takes a good part of a second, which a reconnect does not have. */
const unlocked = new Map<string, ParsedKey>();

function parse(key: string | Buffer): ParsedKey | undefined {
  const parsed = tryTo(() => utils.parseKey(key));
  return parsed instanceof Error ? undefined : parsed;
}

/** OpenSSH's format shows the cipher and the public key even when the private one is encrypted. */
function opensshHeader(text: string): { cipher: string; publicKey: Buffer | undefined } | undefined {
  const body = /BEGIN OPENSSH PRIVATE KEY-----([^-]+)/.exec(text)?.[1];
  if (!body) return undefined;
  const bytes = Buffer.from(body, 'base64');
  const fields = sshStrings(bytes, OPENSSH_MAGIC_BYTES).slice(0, 3);
  const headerBytes = fields.reduce((sum, field) => sum + 4 + field.length, OPENSSH_MAGIC_BYTES);
  return { cipher: String(fields[0]), publicKey: sshStrings(bytes, headerBytes + 4)[0] };
}

function publicKeyIn(text: string): Buffer | undefined {
  const encoded = /^(?:ssh|ecdsa|sk)-\S+ (\S+)/.exec(text)?.[1];
  return encoded ? Buffer.from(encoded, 'base64') : undefined;
}

function readKeyFile(path: string): KeyFile[] {
  const text = readNamedFile(path) ?? readNamedFile(`${path}.pub`);
  if (text === undefined) return [];
  const publicKey =
    opensshHeader(text)?.publicKey ??
    publicKeyIn(text) ??
    parse(text)?.getPublicSSH() ??
    publicKeyIn(readNamedFile(`${path}.pub`) ?? '');
  return [{ path, text, publicKey }];
}

/** Whether ssh2 can read a key file, and then whether that takes a passphrase. */
function access(text: string): 'open' | 'locked' | undefined {
  const cipher = opensshHeader(text)?.cipher ?? (text.includes('Proc-Type: 4,ENCRYPTED') ? undefined : 'none');
  if (cipher === 'none') return parse(text) && 'open';
  return cipher === undefined || READABLE_CIPHERS.test(cipher) ? 'locked' : undefined;
}

/** The algorithms that a login may sign with, the preferred first. */
export function signingAlgorithms(config: SshConfig): string[] {
  return [...config.list('pubkeyacceptedalgorithms'), ...config.list('pubkeyacceptedkeytypes')];
}

/** The keys for one machine, in ssh's order: configured ones that the agent holds, the agent's others, then files. */
export class Identities {
  private readonly agent: LoginAgent;
  private held: Buffer[] = [];
  private files: KeyFile[] = [];
  usable: Identity[] = [];
  /** Keys that only the system's ssh can use. */
  beyondSsh2: string[] = [];
  /** Key files that others can read. */
  exposed: string[] = [];

  private constructor(
    private readonly config: SshConfig,
    user: AgentUser,
  ) {
    this.agent = new LoginAgent(config.on('pubkeyauthentication') ? config.agent(user.agent) : undefined, user);
  }

  static async of(config: SshConfig, user: AgentUser): Promise<Identities> {
    const identities = new Identities(config, user);
    if (config.on('pubkeyauthentication')) identities.files = config.paths('identityfile').flatMap(readKeyFile);
    await identities.list();
    identities.close();
    return identities;
  }

  /** Tells the agent which host this is, so that a key which is limited to certain hosts works there and only there. */
  async bind(binding: Binding): Promise<void> {
    if (this.held.length > 0 && (await this.agent.bind(binding))) await this.list();
  }

  close(): void {
    this.agent.close();
  }

  private async list(): Promise<void> {
    const { config, files, agent } = this;
    const held = await agent.keys();
    const types = signingAlgorithms(config).map(keyTypeOf);
    const isAllowed = (key: Buffer): boolean =>
      (types.length === 0 || types.includes(keyType(key))) && !isTooShort(key, config.get('requiredrsasize'));
    const isConfigured = (key: Buffer): boolean => files.some(({ publicKey }) => publicKey?.equals(key));
    const addsKeys = (config.get('addkeystoagent') ?? 'false') !== 'false';
    const others = config.on('identitiesonly') ? [] : held.filter((key) => !isConfigured(key));
    Object.assign(this, { held, usable: [], beyondSsh2: [], exposed: [] });

    for (const publicKey of [...held.filter(isConfigured), ...others].filter(isAllowed)) {
      if (parse(publicKey)) this.usable.push({ publicKey, sign: (data, hash) => agent.sign(publicKey, data, hash) });
      else this.beyondSsh2.push(`the agent's ${keyType(publicKey)} key`);
    }
    for (const { path, text, publicKey } of files) {
      if (publicKeyIn(text) || (publicKey && (!isAllowed(publicKey) || held.some((key) => key.equals(publicKey)))))
        continue;
      const { mode = 0, uid } = tryTo(() => statSync(path)) ?? {};
      const readable = publicKey && parse(publicKey) && access(text);
      if (mode & 0o077 && uid === process.getuid?.()) this.exposed.push(path);
      else if (publicKey && readable)
        this.usable.push({
          publicKey,
          effortless: unlocked.has(text) || (!addsKeys && readable === 'open'),
          sign: (...args) => this.signWithFile(path, text, ...args),
        });
      else if (text.trim()) this.beyondSsh2.push(`the key ${path}`);
    }
  }

  private async signWithFile(
    path: string,
    text: string,
    data: Buffer,
    hash: string | undefined,
    attempt: Attempt,
  ): Promise<Buffer> {
    const signature: Buffer | Error = (unlocked.get(text) ?? (await this.load(path, text, attempt))).sign(data, hash);
    if (signature instanceof Error) throw new BeyondSsh2(`the key ${path}`);
    return signature;
  }

  /** Happens once in a tunnel's life, so a reconnect does not renew a key whose time in the agent is up. */
  private async load(path: string, text: string, attempt: Attempt): Promise<ParsedKey> {
    const key = parse(text) ?? (await this.unlock(path, text, attempt));
    unlocked.set(text, key);
    const setting = this.config.get('addkeystoagent') ?? 'false';
    if (setting !== 'false' && setting !== 'ask') {
      await this.agent.add(key.getPrivatePEM(), key.getPublicSSH(), key.comment || path, setting).catch((error) => {
        attempt.tell({ kind: 'notice', text: `could not add ${path} to the agent: ${causeOf(error)}` });
      });
    }
    return key;
  }

  private async unlock(path: string, text: string, attempt: Attempt): Promise<ParsedKey> {
    const { config } = this;
    // These are ssh's own words, so that it gets the same answer if it has to take over.
    const question = { text: `Enter passphrase for key '${path.slice(0, 100)}': `, secret: true };
    const tries = config.on('batchmode') ? 0 : Number(config.get('numberofpasswordprompts') ?? 3);
    for (let tried = 0; tried < tries; tried++) {
      const passphrase = await attempt.ask(question, { rememberFor: 'laptop' });
      if (passphrase === '') break;
      const key = tryTo(() => utils.parseKey(text, passphrase));
      if (key && !(key instanceof Error)) return key;
      if (key && !/bad passphrase|decrypt|authenticate/i.test(key.message)) throw new BeyondSsh2(`the key ${path}`);
    }
    attempt.forget(question, 'laptop');
    throw new Error(`${path} stays locked`);
  }
}
