// The server side of SOCKS5 (RFC 1928) with user and password (RFC 1929). Only CONNECT is offered.
import type { Duplex } from 'node:stream';
import { HawserError } from '../../src/errors';
import { readBytes } from '../../src/wire/frames';
import { isCredential, type ProxyRequest } from './handshake';

export const SOCKS_VERSION = 5;
const PASSWORD_METHOD = 2;
const Reply = { ok: 0, forbidden: 2, unreachable: 4, badCommand: 7, badAddress: 8 } as const;

async function take(socket: Duplex, count: number): Promise<Buffer> {
  const bytes = await readBytes(socket, count);
  if (!bytes) throw new HawserError('the SOCKS request was cut short', 'protocol');
  return bytes;
}

async function takeCounted(socket: Duplex): Promise<Buffer> {
  return take(socket, (await take(socket, 1)).readUInt8());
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

/** Reads on from after the version byte. Undefined means that the client has been refused. */
export async function readSocksRequest(socket: Duplex, secret: string): Promise<ProxyRequest | undefined> {
  const refuse = (bytes: Buffer): undefined => void socket.end(bytes);
  if (!(await takeCounted(socket)).includes(PASSWORD_METHOD)) return refuse(Buffer.of(SOCKS_VERSION, 0xff));
  socket.write(Buffer.of(SOCKS_VERSION, PASSWORD_METHOD));
  await take(socket, 1);
  const credential = Buffer.concat([await takeCounted(socket), Buffer.from(':'), await takeCounted(socket)]);
  if (!isCredential(credential, secret)) return refuse(Buffer.of(1, 1));
  socket.write(Buffer.of(1, 0));

  const [, command, , kind] = await take(socket, 4);
  const host = await takeHost(socket, kind);
  if (host === undefined) return refuse(reply(Reply.badAddress));
  const port = (await take(socket, 2)).readUInt16BE();
  if (command !== 1) return refuse(reply(Reply.badCommand));
  return {
    destination: { host, port },
    granted: () => socket.write(reply(Reply.ok)),
    denied: (forbidden) => refuse(reply(forbidden ? Reply.forbidden : Reply.unreachable)),
  };
}
