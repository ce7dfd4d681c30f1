import { statSync } from 'node:fs';
import { type ParsedKey, utils } from 'ssh2';
import { within } from '../../src/clock';
import { connectSocket } from '../../src/daemon/sockets';
import { attempt as tryTo } from '../../src/errors';
import { readText } from '../../src/state/files';
import { AgentMessage, askAgent, sshString, sshStrings } from './agent-protocol';
import type { SshConfig } from './config';
import type { Attempt } from './connection';
import { keyType } from './known-hosts';

const AGENT_LIST_MS = 5000;
/** An agent may be waiting for a person to approve. */
const AGENT_SIGN_MS = 120_000;
const PASSPHRASE_TRIES = 3;
const RSA_FLAGS: Record<string, number> = { sha256: 2, sha512: 4 };

/** A key that ssh2 can offer. Signing is put off until the server has said that it wants this one. */
export interface Identity {
  publicKey: Buffer;
  sign(data: Buffer, hash: string | undefined): Promise<Buffer>;
}

export interface Identities {
  usable: Identity[];
  /** Keys that only the system's ssh can use. */
  beyondSsh2: string[];
}

/** Decrypting takes a good part of a second, which a reconnect does not have. */
const unlocked = new Map<string, ParsedKey>();

function parse(key: string | Buffer, passphrase?: string): ParsedKey | undefined {
  const parsed = tryTo(() => utils.parseKey(key, passphrase));
  return parsed instanceof Error ? undefined : parsed;
}

async function callAgent(path: string, message: Buffer, ms: number): Promise<Buffer | undefined> {
  const socket = await connectSocket(path).catch(() => undefined);
  return (
    socket &&
    within(ms, askAgent(socket, message))
      .catch(() => undefined)
      .finally(() => socket.destroy())
  );
}

async function agentKeys(path: string | undefined): Promise<Buffer[]> {
  const reply = path ? await callAgent(path, Buffer.of(AgentMessage.listKeys), AGENT_LIST_MS) : undefined;
  return reply?.[0] === AgentMessage.keys ? sshStrings(reply, 5).filter((_, index) => index % 2 === 0) : [];
}

function agentIdentity(path: string, publicKey: Buffer, attempt: Attempt): Identity {
  return {
    publicKey,
    sign: async (data, hash) => {
      attempt.expect('the SSH agent', AGENT_SIGN_MS + 1000);
      const flags = Buffer.of(0, 0, 0, keyType(publicKey) === 'ssh-rsa' ? (RSA_FLAGS[hash ?? ''] ?? 0) : 0);
      const reply = await callAgent(
        path,
        Buffer.concat([Buffer.of(AgentMessage.sign), sshString(publicKey), sshString(data), flags]),
        AGENT_SIGN_MS,
      );
      const [wrapped] = reply?.[0] === AgentMessage.signature ? sshStrings(reply, 1) : [];
      const signature = wrapped && sshStrings(wrapped, 0)[1];
      if (!signature) throw new Error('the agent did not sign');
      return signature;
    },
  };
}

/** OpenSSH's format shows the public key even when the private one is encrypted. */
function publicKeyOf(path: string, text: string): Buffer | undefined {
  const body = /BEGIN OPENSSH PRIVATE KEY-----([^-]+)/.exec(text)?.[1];
  if (body) {
    const bytes = Buffer.from(body, 'base64');
    const magicBytes = 'openssh-key-v1\0'.length;
    const headerBytes = sshStrings(bytes, magicBytes)
      .slice(0, 3)
      .reduce((sum, part) => sum + 4 + part.length, magicBytes);
    return sshStrings(bytes, headerBytes + 4)[0];
  }
  const encoded = /^(?:ssh|ecdsa|sk)-\S+ (\S+)/.exec(
    text.includes('PRIVATE KEY') ? (readText(`${path}.pub`) ?? '') : text,
  )?.[1];
  return parse(text)?.getPublicSSH() ?? (encoded ? Buffer.from(encoded, 'base64') : undefined);
}

async function unlock(path: string, text: string, config: SshConfig, attempt: Attempt): Promise<ParsedKey> {
  let key = unlocked.get(text) ?? parse(text);
  for (let tries = 0; !key && tries < PASSPHRASE_TRIES && !config.on('batchmode'); tries++) {
    const passphrase = await attempt.ask({ text: `Enter passphrase for key '${path}': `, secret: true });
    if (passphrase === '') break;
    key = parse(text, passphrase);
  }
  if (!key) throw new Error(`${path} stays locked`);
  unlocked.set(text, key);
  return key;
}

function fileIdentity(path: string, text: string, publicKey: Buffer, config: SshConfig, attempt: Attempt): Identity {
  return {
    publicKey,
    sign: async (data, hash) => {
      const signature: Buffer | Error = (await unlock(path, text, config, attempt)).sign(data, hash);
      if (signature instanceof Error) throw signature;
      return signature;
    },
  };
}

/** The keys to offer, in ssh's order: configured ones that the agent holds, the agent's others, then files. */
export async function identitiesFor(config: SshConfig, attempt: Attempt): Promise<Identities> {
  if (!config.on('pubkeyauthentication')) return { usable: [], beyondSsh2: [] };
  const agent = config.agent(attempt.agent);
  const held = await agentKeys(agent);
  const files = config.paths('identityfile').flatMap((path) => {
    const text = readText(path) ?? readText(`${path}.pub`);
    return text === undefined ? [] : [{ path, text, publicKey: publicKeyOf(path, text) }];
  });
  const isConfigured = (key: Buffer): boolean => files.some(({ publicKey }) => publicKey?.equals(key));
  const offered = [
    ...held.filter(isConfigured),
    ...(config.on('identitiesonly') ? [] : held.filter((key) => !isConfigured(key))),
  ];

  const identities: Identities = { usable: [], beyondSsh2: [] };
  for (const key of offered) {
    if (agent && parse(key)) identities.usable.push(agentIdentity(agent, key, attempt));
    else identities.beyondSsh2.push(`the agent's ${keyType(key)} key`);
  }
  for (const { path, text, publicKey } of files) {
    if (!text.includes('PRIVATE KEY') || (publicKey && held.some((key) => key.equals(publicKey)))) continue;
    if (statSync(path).mode & 0o077 && statSync(path).uid === process.getuid?.()) {
      attempt.tell({ kind: 'notice', text: `ignoring ${path}, which others can read; run chmod 600 on it` });
    } else if (publicKey && parse(publicKey) && !/BEGIN (ENCRYPTED )?PRIVATE KEY/.test(text)) {
      identities.usable.push(fileIdentity(path, text, publicKey, config, attempt));
    } else {
      identities.beyondSsh2.push(`the key ${path}`);
    }
  }
  return identities;
}
