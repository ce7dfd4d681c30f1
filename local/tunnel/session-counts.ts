// Whether each host had sessions when it was last seen, so that `ls` can point to them when no tunnel runs.
import { join } from 'node:path';
import * as v from 'valibot';
import { attempt } from '../../src/errors';
import { namesIn, readJson, writeWhole } from '../../src/state/files';
import { shortName } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';

function pathOf(places: Places, host: string): string {
  return join(places.dir, 'hosts', `${shortName(host)}.sessions`);
}

/** Undefined if nobody has looked. */
export function hadSessions(places: Places, host: string): boolean | undefined {
  return readJson(pathOf(places, host), v.boolean());
}

export function noteHasSessions(places: Places, host: string, any: boolean): void {
  if (hadSessions(places, host) === any) return;
  attempt(() => places.subdirectory('hosts') && writeWhole(pathOf(places, host), String(any)));
}

/** Every host that was ever reached and is not known to be empty. */
export function hostsWithSessions(places: Places): string[] {
  const directory = join(places.dir, 'hosts');
  return namesIn(directory, '.json')
    .flatMap((file) => readJson(join(directory, file), v.object({ name: v.string() }))?.name ?? [])
    .filter((name) => hadSessions(places, name) !== false)
    .sort();
}
