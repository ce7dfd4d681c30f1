// The one adapter of the `socks` package.
import type { Socket } from 'node:net';
import { attempt, causeOf, HawserError } from '../errors';
import type { Destination } from './spec';

export interface SocksProxy {
  host: string;
  port: number;
  type: 4 | 5;
  userId?: string;
  password?: string;
}

export function parseSocksUrl(text: string): SocksProxy {
  const url = attempt(() => new URL(text.includes('://') ? text : `socks5://${text}`));
  if (!url?.hostname || !/^socks(4a?|5h?)?:$/.test(url.protocol)) {
    throw new HawserError('a SOCKS proxy is written socks5://[USER:PASSWORD@]HOST[:PORT]', 'usage');
  }
  const decoded = (part: string): string | undefined => (attempt(() => decodeURIComponent(part)) ?? part) || undefined;
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || 1080),
    type: url.protocol.includes('4') ? 4 : 5,
    userId: decoded(url.username),
    password: decoded(url.password),
  };
}

/** The URL as it may be shown or stored. */
export function withoutPassword(url: string): string {
  return url.replace(/^((?:\w+:\/\/)?[^:/@]*):[^/].*@/, '$1@');
}

export async function connectThroughSocks(proxy: SocksProxy, destination: Destination): Promise<Socket> {
  const { SocksClient } = await import('socks');
  try {
    const { socket } = await SocksClient.createConnection({
      proxy,
      destination,
      command: 'connect',
      timeout: 20_000,
      set_tcp_nodelay: true,
    });
    socket.allowHalfOpen = true;
    // The package hands on early bytes and resumes the socket a turn later. They must wait for the caller's reader.
    const early: Buffer[] = [];
    const keep = (data: Buffer): number => early.push(data);
    socket.on('data', keep);
    await new Promise(setImmediate);
    socket.off('data', keep).pause().unshift(Buffer.concat(early));
    return socket;
  } catch (error) {
    throw new HawserError(`the SOCKS proxy ${proxy.host}:${proxy.port} failed: ${causeOf(error)}`, 'unreachable');
  }
}
