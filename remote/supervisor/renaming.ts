import { linkSync, lstatSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { isListening } from '../../src/daemon/sockets';
import { attempt } from '../../src/errors';
import { remove } from '../../src/state/files';
import { ownDirectory, ownerOf } from '../../src/state/machine';
import { Places } from '../../src/state/paths';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';

let last: string | undefined;

/** Older laptops look for the supervisor under the host's present name, so after a rename it listens there too. */
export async function followRename(places: Places, socket: string): Promise<void> {
  const state = `${hostname()} ${attempt(() => lstatSync(socket).ino)}`;
  if (state === last) return;
  last = state;
  const root = dirname(places.dir);
  const name = ownDirectory(root, { renamed: true }) === places.dir ? ownerOf(places.dir)?.name : undefined;
  const named = join(root, `@${name}`);
  if (name === undefined || ownerOf(named)) return;
  const alias = new Places(named).socket(SUPERVISOR_SOCKET);
  if (await isListening(alias)) return;
  remove(alias);
  linkSync(socket, alias);
}
