import { spawn } from 'node:child_process';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { ignore } from '../../src/errors';
import { serve, streamRoute } from '../../src/wire/calls';
import { runStarter } from '../../src/wire/login';

/** Where the relay has the only channel that the server allows, starters get their login from it. */
export async function serveStarters(path: string, env: NodeJS.ProcessEnv): Promise<void> {
  const running = streamRoute(runStarter, ({ words }, accept) => {
    const child = spawn('/bin/sh', words, { env, stdio: ['ignore', 'pipe', 'ignore'] }).on('error', ignore);
    child.stdout.pipe(accept({}).resume());
  });
  const socket = await OwnedSocket.claim(path, (connection) => serve(connection, [running]));
  process.on('exit', () => socket?.close());
}
