import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { readBytes } from '../../src/wire/frames';

/** Listens on loopback until the test ends, and returns the port. */
export async function listen(server, where = { port: 0, host: '127.0.0.1' }) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(where), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export { freePort } from './ports';

export function echoServer() {
  return createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
}

/** The same, as a program for the host. It prints "up" when it listens. */
export function echoProgram(where) {
  return [
    process.execPath,
    '-e',
    `net.createServer({ allowHalfOpen: true }, (s) => s.on('error', () => {}).pipe(s)).listen({ backlog: 1024, ...${JSON.stringify(where)} }, () => console.log('up'))`,
  ];
}

/** Sends the data, half-closes, and returns all that comes back. */
export async function exchange(where, data) {
  const socket = connect({ allowHalfOpen: true, ...where }).end(data);
  return Buffer.concat(await socket.toArray());
}

/** The same, as a program for the host. */
export function exchangeProgram(where, text) {
  return [
    process.execPath,
    '-e',
    `net.connect(${JSON.stringify(where)}).end(${JSON.stringify(text)}).pipe(process.stdout)`,
  ];
}

/** A SOCKS5 proxy that wants `user:password`, notes each request, and connects only to loopback. */
export async function socksProxy() {
  const requests = [];
  const port = await listen(
    createServer({ allowHalfOpen: true }, async (socket) => {
      const counted = async () => readBytes(socket, (await readBytes(socket, 1))[0]);
      await readBytes(socket, 1);
      await counted();
      socket.write(Buffer.of(5, 2));
      await readBytes(socket, 1);
      if (`${await counted()}:${await counted()}` !== 'user:pass word') return socket.end(Buffer.of(1, 1));
      socket.write(Buffer.of(1, 0));
      const [, , , kind] = await readBytes(socket, 4);
      const host = kind === 1 ? (await readBytes(socket, 4)).join('.') : String(await counted());
      const target = (await readBytes(socket, 2)).readUInt16BE();
      requests.push(`${host}:${target}`);
      const upstream = connect({ port: target, host: '127.0.0.1', allowHalfOpen: true }).on('error', () =>
        socket.destroy(),
      );
      // The reply and the server's first words go out together, as they may with a real proxy.
      upstream.on('connect', () =>
        setTimeout(
          () =>
            socket.write(
              Buffer.concat([Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0), upstream.read() ?? Buffer.alloc(0)]),
            ) && socket.pipe(upstream).pipe(socket),
          100,
        ),
      );
      socket.on('close', () => upstream.destroy());
    }),
  );
  return { url: `socks5://user:pass%20word@127.0.0.1:${port}`, requests };
}
