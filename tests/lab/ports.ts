import { once } from 'node:events';
import { createServer } from 'node:net';

/** Any free port, or the wanted one if it is free. */
export async function freePort(wanted = 0) {
  const server = createServer();
  await once(server.listen(wanted, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
