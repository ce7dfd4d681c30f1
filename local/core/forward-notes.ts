// Each `lf` and `rf` command leaves a note while it runs, so that `~#` in any client can list it.
import { join } from 'node:path';
import * as v from 'valibot';
import { isDead, ownPidNamespace } from '../../src/daemon/pids';
import { attempt } from '../../src/errors';
import { namesIn, readJson, remove, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';

const Note = v.object({
  pid: v.number(),
  pidNamespace: v.optional(v.string()),
  host: v.string(),
  description: v.string(),
});

export function noteForward(places: Places, host: string, description: string): void {
  attempt(() => {
    const path = join(places.subdirectory('forwards'), `${process.pid}.json`);
    writeWhole(path, JSON.stringify({ pid: process.pid, pidNamespace: ownPidNamespace(), host, description }));
    process.on('exit', () => remove(path));
  });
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
