// The server side of an HTTP proxy: CONNECT, and plain requests with an absolute URL.
import type { Duplex } from 'node:stream';
import { attempt } from '../../src/errors';
import { nextEvent } from '../../src/wire/frames';
import { isCredential, type ProxyRequest } from './handshake';

export const MAX_HEAD_BYTES = 64 * 1024;
const END_OF_HEAD = '\r\n\r\n';

/** The request's head, or undefined as soon as it is clear that there will not be a good one. */
async function readHead(socket: Duplex, first: Buffer): Promise<string | undefined> {
  let text = first.toString('latin1');
  while (!text.includes(END_OF_HEAD)) {
    if (text.length > MAX_HEAD_BYTES || !/^[A-Z-]{1,20}( |$)/.test(text)) return undefined;
    const more: Buffer | null = socket.read();
    if (more) text += more.toString('latin1');
    else if (socket.readableEnded || socket.destroyed) return undefined;
    else await nextEvent(socket, 'readable');
  }
  const end = text.indexOf(END_OF_HEAD);
  socket.unshift(Buffer.from(text.slice(end + END_OF_HEAD.length), 'latin1'));
  return end > MAX_HEAD_BYTES ? undefined : text.slice(0, end);
}

function credentialIn(headers: readonly string[]): Buffer {
  const encoded = headers.map((line) => /^proxy-authorization:\s*basic\s+(\S+)/i.exec(line)?.[1]).find(Boolean);
  return Buffer.from(encoded ?? '', 'base64');
}

/** The head for the origin server. The connection serves this one request, because the next may be for another server. */
function originHead(requestLine: string, headers: readonly string[]): Buffer {
  const upgrade = headers.some((line) => /^upgrade:/i.test(line));
  const kept = headers.filter((line) => !/^(proxy-[\w-]+|connection|keep-alive):/i.test(line));
  return Buffer.from(
    [requestLine, ...kept, `Connection: ${upgrade ? 'upgrade' : 'close'}`].join('\r\n') + END_OF_HEAD,
    'latin1',
  );
}

/** `first` is what has been read already. Undefined means that the client has been refused. */
export async function readHttpRequest(
  socket: Duplex,
  first: Buffer,
  secret: string,
): Promise<ProxyRequest | undefined> {
  const refuse = (status: string, reason: string, header = ''): undefined => {
    const body = `hawser: ${reason}\n`;
    socket.end(
      `HTTP/1.1 ${status}\r\n${header}Content-Length: ${Buffer.byteLength(body)}\r\nConnection: close${END_OF_HEAD}${body}`,
    );
    return undefined;
  };
  const [requestLine = '', ...headers] = (await readHead(socket, first))?.split('\r\n') ?? [];
  const [, method, target = '', version] = /^([A-Z-]+) (\S+) (HTTP\/1\.[01])$/.exec(requestLine) ?? [];
  if (!method)
    return refuse('400 Bad Request', `this is not an HTTP request with a head under ${MAX_HEAD_BYTES} bytes`);
  if (!isCredential(credentialIn(headers), secret)) {
    return refuse(
      '407 Proxy Authentication Required',
      'use the credential in $HTTP_PROXY',
      'Proxy-Authenticate: Basic realm="hawser"\r\n',
    );
  }
  const tunnel = method === 'CONNECT';
  const url = attempt(() => new URL(tunnel ? `http://${target}` : target));
  if (url?.protocol !== 'http:')
    return refuse('400 Bad Request', 'a proxy needs CONNECT HOST:PORT or an absolute http URL');
  const path = target.replace(/^http:\/\/[^/?]*\/?/i, '/');
  return {
    destination: { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 80) },
    preface: tunnel ? undefined : originHead(`${method} ${path} ${version}`, headers),
    granted: () => tunnel && socket.write(`HTTP/1.1 200 Connection established${END_OF_HEAD}`),
    denied: (forbidden, reason) => refuse(forbidden ? '403 Forbidden' : '502 Bad Gateway', reason),
  };
}
