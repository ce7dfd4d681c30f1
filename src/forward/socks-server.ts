// The server side of SOCKS5 (RFC 1928), with or without user and password (RFC 1929), and of SOCKS4 and 4a.
// Only CONNECT is offered.
import type { Duplex } from 'node:stream';
import { HawserError } from '../errors';
import { readBytes } from '../wire/frames';
import type { Destination } from './spec';

export const SOCKS_VERSION = 5;
const Method = { none: 0, password: 2 } as const;
const Reply = { ok: 0, forbidden: 2, unreachable: 4, badCommand: 7, badAddress: 8 } as const;
const OldReply = { ok: 90, failed: 91 } as const;
const CONNECT = 1;
const MAX_NAME_BYTES = 255;

/** A client that has said where it wants to go. */
export interface SocksRequest {
  destination: Destination;
  granted(): void;
  denied(forbidden: boolean): void;
}

async function take(socket: Duplex, count: number): Promise<Buffer> {
  const bytes = await readBytes(socket, count);
  if (!bytes) throw new HawserError('the SOCKS request was cut short', 'protocol');
  return bytes;
}

async function takeCounted(socket: Duplex): Promise<Buffer> {
  return take(socket, (await take(socket, 1)).readUInt8());
}

async function takeTerminated(socket: Duplex): Promise<string> {
  for (let text = ''; text.length <= MAX_NAME_BYTES; ) {
    const character = (await take(socket, 1)).toString('latin1');
    if (character === '\0') return text;
    text += character;
  }
  throw new HawserError('a name in the SOCKS request is too long', 'protocol');
}

async function takeHost(socket: Duplex, kind: number | undefined): Promise<string | undefined> {
  if (kind === 1) return (await take(socket, 4)).join('.');
  if (kind === 3) return (await takeCounted(socket)).toString('latin1');
  if (kind === 4) return (await take(socket, 16)).toString('hex').replace(/(.{4})(?!$)/g, '$1:');
  return undefined;
}

function reply(code: number): Buffer {
  return Buffer.of(SOCKS_VERSION, code, 0, 1, 0, 0, 0, 0, 0, 0);
}

/**
 * Reads on from after the version byte. With `isCredential`, the client must give a USER:PASSWORD that passes it.
 * Undefined means that the client has been refused.
 */
export async function readSocksRequest(
  socket: Duplex,
  isCredential?: (given: Buffer) => boolean,
): Promise<SocksRequest | undefined> {
  const refuse = (bytes: Buffer): undefined => void socket.end(bytes);
  const method = isCredential ? Method.password : Method.none;
  if (!(await takeCounted(socket)).includes(method)) return refuse(Buffer.of(SOCKS_VERSION, 0xff));
  socket.write(Buffer.of(SOCKS_VERSION, method));
  if (isCredential) {
    await take(socket, 1);
    const credential = Buffer.concat([await takeCounted(socket), Buffer.from(':'), await takeCounted(socket)]);
    if (!isCredential(credential)) return refuse(Buffer.of(1, 1));
    socket.write(Buffer.of(1, 0));
  }

  const [, command, , kind] = await take(socket, 4);
  const host = await takeHost(socket, kind);
  if (host === undefined) return refuse(reply(Reply.badAddress));
  const port = (await take(socket, 2)).readUInt16BE();
  if (command !== CONNECT) return refuse(reply(Reply.badCommand));
  return {
    destination: { host, port },
    granted: () => socket.write(reply(Reply.ok)),
    denied: (forbidden) => refuse(reply(forbidden ? Reply.forbidden : Reply.unreachable)),
  };
}

/** The same for version 4. An address of 0.0.0.x says that a name follows. */
export async function readSocks4Request(socket: Duplex): Promise<SocksRequest | undefined> {
  const answer = (code: number): Buffer => Buffer.of(0, code, 0, 0, 0, 0, 0, 0);
  const denied = (): undefined => void socket.end(answer(OldReply.failed));
  const head = await take(socket, 7);
  await takeTerminated(socket);
  const address = head.subarray(3).join('.');
  const host = /^0\.0\.0\.[1-9]/.test(address) ? await takeTerminated(socket) : address;
  if (head[0] !== CONNECT) return denied();
  return {
    destination: { host, port: head.readUInt16BE(1) },
    granted: () => socket.write(answer(OldReply.ok)),
    denied,
  };
}
