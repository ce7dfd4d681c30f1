import type { Duplex, Readable } from 'node:stream';
import { HawserError } from '../../src/errors';
import { readBytes } from '../../src/wire/frames';

export const AgentMessage = { failure: 5, listKeys: 11, keys: 12, sign: 13, signature: 14, extension: 27 } as const;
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

export async function readAgentMessage(stream: Readable): Promise<Buffer | undefined> {
  const length = (await readBytes(stream, 4))?.readUInt32BE();
  if (length === undefined) return undefined;
  if (length === 0 || length > MAX_MESSAGE_BYTES)
    throw new HawserError(`an agent message of ${length} bytes`, 'protocol');
  return readBytes(stream, length);
}

export function askAgent(agent: Duplex, message: Buffer): Promise<Buffer | undefined> {
  agent.write(sshString(message));
  return readAgentMessage(agent);
}
