// Each `lf` and `rf` command leaves a note while it runs, so that `~#` in any client can list it.
import { join } from 'node:path';
import * as v from 'valibot';
import { isDead, ownPidNamespace } from '../../src/daemon/pids';
import { attempt } from '../../src/errors';
import { namesIn, readJson, remove, writeWhole } from '../../src/state/files';
import { randomId } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';

const Note = v.object({
  pid: v.number(),
  pidNamespace: v.optional(v.string()),
  host: v.string(),
  description: v.string(),
});

/** Returns the function that removes the note. */
export function noteForward(places: Places, host: string, description: string): () => void {
  const path = join(places.dir, 'forwards', `${randomId(6)}.json`);
  const note = { pid: process.pid, pidNamespace: ownPidNamespace(), host, description };
  attempt(() => places.subdirectory('forwards') && writeWhole(path, JSON.stringify(note)));
  return () => remove(path);
}

export function notedForwards(places: Places, host: string): string[] {
  const directory = join(places.dir, 'forwards');
  return namesIn(directory, '.json').flatMap((name) => {
    const note = readJson(join(directory, name), Note);
    if (note && !isDead(note.pid, note.pidNamespace)) return note.host === host ? [note.description] : [];
    remove(join(directory, name));
    return [];
  });
}
