import type { Duplex, Readable } from 'node:stream';
import { connectSocket } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import { readBytes } from '../../src/wire/frames';

export const AgentMessage = {
  failure: 5,
  success: 6,
  listKeys: 11,
  keys: 12,
  sign: 13,
  signature: 14,
  add: 17,
  addConstrained: 25,
  extension: 27,
} as const;
/** OpenSSH's own limit. */
const MAX_MESSAGE_BYTES = 256 * 1024;

/** Bytes behind their length: how SSH writes both a string and an agent message. */
export function sshString(...parts: Buffer[]): Buffer {
  const string = Buffer.concat([Buffer.alloc(4), ...parts]);
  string.writeUInt32BE(string.length - 4);
  return string;
}

/** The strings that stand one after the other from `at` on, as far as they are whole. */
export function sshStrings(bytes: Buffer, at: number): Buffer[] {
  const strings: Buffer[] = [];
  for (let start = at + 4; start <= bytes.length; ) {
    const end = start + bytes.readUInt32BE(start - 4);
    if (end > bytes.length) break;
    strings.push(bytes.subarray(start, end));
    start = end + 4;
  }
  return strings;
}

export async function readAgentMessage(stream: Readable, readBody = readBytes): Promise<Buffer | undefined> {
  const length = (await readBytes(stream, 4))?.readUInt32BE();
  if (length === undefined) return undefined;
  if (length === 0 || length > MAX_MESSAGE_BYTES)
    throw new HawserError(`an agent message of ${length} bytes`, 'protocol');
  return readBody(stream, length);
}

export function askAgent(agent: Duplex, message: Buffer): Promise<Buffer | undefined> {
  agent.write(sshString(message));
  return readAgentMessage(agent);
}

/** A server's proof that it took part in a key exchange, in base64. It tells an agent which host is asking. */
export interface Binding {
  hostKey: string;
  sessionId: string;
  signature: string;
}

const BIND_EXTENSION = 'session-bind@openssh.com';

export function isBindMessage(message: Buffer): boolean {
  return message[0] === AgentMessage.extension && sshStrings(message, 1)[0]?.toString() === BIND_EXTENSION;
}

export function bindingIn(message: Buffer): Binding | undefined {
  const [, hostKey, sessionId, signature] = sshStrings(message, 1).map((part) => part.toString('base64'));
  return isBindMessage(message) && hostKey && sessionId && signature ? { hostKey, sessionId, signature } : undefined;
}

/**
 * Connects to an agent and binds the connection to a host, for a login there or for lending to it. An agent that
 * knows nothing of binding has no limits on its keys either, and is used unbound.
 */
export async function connectBound(
  path: string,
  { hostKey, sessionId, signature }: Binding,
  purpose: 'login' | 'forwarding',
): Promise<{ agent: Duplex; bound: boolean }> {
  const agent = await connectSocket(path);
  const message = Buffer.concat([
    Buffer.of(AgentMessage.extension),
    sshString(Buffer.from(BIND_EXTENSION)),
    ...[hostKey, sessionId, signature].map((part) => sshString(Buffer.from(part, 'base64'))),
    Buffer.of(purpose === 'forwarding' ? 1 : 0),
  ]);
  const reply = await askAgent(agent, message).catch(() => undefined);
  if (reply) return { agent, bound: reply[0] === AgentMessage.success };
  // Some agents hang up on a message that they do not know.
  agent.destroy();
  return { agent: await connectSocket(path), bound: false };
}
