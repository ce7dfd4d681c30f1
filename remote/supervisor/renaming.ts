import { linkSync, lstatSync, renameSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { connectSocket } from '../../src/daemon/sockets';
import { attempt } from '../../src/errors';
import { namesIn, remove } from '../../src/state/files';
import { ownDirectory, ownerOf } from '../../src/state/machine';
import { Places } from '../../src/state/paths';
import { callOnce } from '../../src/wire/calls';
import { SUPERVISOR_SOCKET, stop } from '../../src/wire/supervisor';

let last: { hostname: string; named: string | undefined } | undefined;

/** The directory that has the machine's present name, if that is not the machine's own. */
function namedDirectory({ dir }: Places): string | undefined {
  if (last?.hostname !== hostname() || !ownerOf(dir)) {
    const root = dirname(dir);
    const name = ownDirectory(root, { renamed: true }) === dir ? ownerOf(dir)?.name : undefined;
    last = { hostname: hostname(), named: name && join(root, `@${name}`) };
  }
  return last.named === dir ? undefined : last.named;
}

function inodeOf(path: string): number | undefined {
  return attempt(() => lstatSync(path).ino);
}

/**
 * Older laptops look for the supervisor under the host's present name, so after a rename it listens there too.
 * One that they have started there meanwhile makes way, unless it has sessions.
 */
export async function followRename(places: Places, socket: string): Promise<void> {
  const named = places.dir.includes('+', dirname(places.dir).length) ? undefined : namedDirectory(places);
  if (named === undefined || ownerOf(named)) return;
  const alias = new Places(named).socket(SUPERVISOR_SOCKET);
  if (inodeOf(alias) === inodeOf(socket) || namesIn(join(named, 'sessions')).length > 0) return;
  const rival = await connectSocket(alias).catch(() => undefined);
  try {
    remove(`${alias}.new`);
    linkSync(socket, `${alias}.new`);
    renameSync(`${alias}.new`, alias);
    if (rival) await callOnce(rival, stop, { sessions: false });
  } finally {
    rival?.destroy();
  }
}
