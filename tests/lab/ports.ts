import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Below the ports that a system picks by itself, so that no other test's server is given one before it is used. */
const [FIRST, COUNT, STEP] = [10_000, 1000, 10];
let next = process.pid;

/** Rejects if something listens there. */
async function check(port) {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  await once(server.close(), 'close');
  return port;
}

/** A free port that no other test is given, or the wanted one if it is free. The claim is its twin in UDP. */
export async function freePort(wanted) {
  if (wanted) return check(wanted);
  for (let tries = 0; tries < COUNT; tries++) {
    const port = FIRST + (next++ % COUNT) * STEP;
    const claim = createSocket('udp4').unref();
    try {
      await once(claim.bind(port, '127.0.0.1'), 'listening');
      return await check(port);
    } catch {
      claim.close();
    }
  }
  throw new Error('no port is free');
}
