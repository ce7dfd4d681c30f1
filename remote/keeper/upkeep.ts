import { lstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { now } from '../../src/clock';
import type { OwnedSocket } from '../../src/daemon/owned-socket';
import { connectSocket, SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { codeOf, ignore } from '../../src/errors';
import { callOnce } from '../../src/wire/calls';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import { watchFiles } from '../../src/wire/watch';

/** How often a supervisor that is too old to watch files is asked again, in case it has been replaced. */
const ASK_AGAIN_MS = 60_000;
/** Keeps a record that is written again and again from being a busy loop. */
const MIN_PAUSE_MS = 100;

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms).unref());
}

/**
 * Puts back the keeper's sockets and its record when they are deleted. A supervisor says when that has happened,
 * so an idle keeper never wakes. Without one it looks for itself.
 */
export async function keepFilesInPlace(
  sockets: readonly [OwnedSocket, ...OwnedSocket[]],
  record: { path: string; restore(): void },
): Promise<never> {
  const paths = [...sockets.map(({ path }) => path), record.path];
  const supervisor = join(dirname(sockets[0].path), SUPERVISOR_SOCKET);
  for (let askAt = 0, pauseMs = MIN_PAUSE_MS; ; ) {
    await pause(pauseMs);
    for (const socket of sockets) await socket.check().catch(ignore);
    record.restore();
    pauseMs = SOCKET_CHECK_MS;
    if (now() < askAt) continue;
    const askedAt = now();
    try {
      const files = paths.map((path) => ({ path, inode: lstatSync(path).ino }));
      await callOnce((await connectSocket(supervisor)).unref(), watchFiles, { files });
      pauseMs = MIN_PAUSE_MS;
    } catch (error) {
      if (codeOf(error) === 'unsupported') askAt = now() + ASK_AGAIN_MS;
      pauseMs = Math.max(MIN_PAUSE_MS, askedAt + SOCKET_CHECK_MS - now());
    }
  }
}
