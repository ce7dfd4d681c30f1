import { lstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type * as v from 'valibot';
import { isListening } from '../../src/daemon/sockets';
import { attempt } from '../../src/errors';
import { Build, MANIFEST_FILE, ownBuild, supersedes } from '../../src/state/build';
import { bundlesDir } from '../../src/state/bundles';
import { namesIn, readJson, readText, remove, writeWhole } from '../../src/state/files';
import { Places } from '../../src/state/paths';
import * as courier from '../../src/wire/courier';
import type * as supervisor from '../../src/wire/supervisor';
import { askAll } from '../state/peers';
import { allProcesses, commandLineOf } from '../state/processes';
import { Records } from '../state/records';
import type { Sessions } from './sessions';
import { removeOldUploads } from './uploads';

/** A newer bundle or a draft this young is probably being installed right now. */
const INSTALLING_MS = 3_600_000;
/** The mark of a run whose courier was killed keeps a client that comes back from starting it again. */
const LOST_RUN_MS = 30 * 86_400_000;
const IN_USE_FILE = 'bundle-in-use';

function ageMs(path: string): number {
  return Date.now() - (attempt(() => lstatSync(path).mtimeMs) ?? Date.now());
}

/** Tells the supervisors of other machines that share this home to leave this bundle alone. */
export function claimBundle(places: Places): void {
  const path = join(places.dir, IN_USE_FILE);
  if (readText(path) !== ownBuild().id) attempt(() => writeWhole(path, ownBuild().id));
}

function unusedBundles(places: Places): string[] {
  const others = namesIn(bundlesDir()).filter((name) => name !== ownBuild().id);
  if (others.length === 0) return [];
  const root = dirname(places.dir);
  const claimed = namesIn(root)
    .filter((name) => name.startsWith('@'))
    .flatMap((machine) => [
      readText(join(root, machine, IN_USE_FILE)),
      ...new Records(new Places(join(root, machine))).all().flatMap(({ ending, bundle }) => (ending ? [] : [bundle])),
    ]);
  const running = allProcesses().map(({ pid }) => commandLineOf(pid));
  return others.filter((name) => {
    const path = join(bundlesDir(), name);
    const build = readJson(join(path, MANIFEST_FILE), Build);
    const arriving = !build || name !== build.id || supersedes(build, ownBuild());
    if (arriving && ageMs(path) < INSTALLING_MS) return false;
    return !claimed.includes(name) && !running.some((line) => line.includes(`${path}/`));
  });
}

async function deadSockets({ socketDir }: Places): Promise<string[]> {
  const names = namesIn(socketDir).filter((name) => /^[^.].*\.(sock|agent)$/.test(name) && !/^(tunnel|ctl)/.test(name));
  const listening = await Promise.all(names.map((name) => isListening(join(socketDir, name))));
  return names.filter((_, index) => !listening[index]);
}

/** Removes what nothing can need any more. Runs by itself. */
export async function sweep(places: Places, sessions: Sessions): Promise<void> {
  await sessions.current();
  const runs = join(places.dir, 'runs');
  for (const name of namesIn(runs)) if (ageMs(join(runs, name)) > LOST_RUN_MS) remove(join(runs, name));
  removeOldUploads(places);
  for (const name of unusedBundles(places)) remove(join(bundlesDir(), name));
  for (const name of await deadSockets(places)) remove(places.socket(name));
}

/** What `hawser clean` finds, and with `force` removes. It never touches a running session. */
export async function clean(
  places: Places,
  sessions: Sessions,
  { olderThanMs, endedMs = olderThanMs, force }: v.InferOutput<typeof supervisor.clean.request>,
): Promise<supervisor.Leftover[]> {
  const records = new Records(places);
  // Output that is off the list was kept only for clients that are away, and goes at any age.
  const ended = (await sessions.current()).filter(
    ({ id, ending, hidden }) => ending && (Date.now() - ending.at >= endedMs || (hidden && records.hasRemains(id))),
  );
  const logs = namesIn(join(places.dir, 'logs'), '.1').filter(
    (name) => ageMs(join(places.dir, 'logs', name)) >= olderThanMs,
  );
  const leftovers = [
    ...ended
      .filter(({ id, hidden }) => !hidden || records.hasRemains(id))
      .map(({ name }) => ({ kind: 'ended session', name })),
    ...(await deadSockets(places)).map((name) => ({ kind: 'dead socket', name })),
    ...unusedBundles(places).map((name) => ({ kind: 'unused version', name })),
    ...logs.map((name) => ({ kind: 'old log', name })),
  ];
  const away = await askAll(places.socketDir, 'courier', courier.release, { awayMs: olderThanMs, dryRun: !force });
  leftovers.push(...away.flatMap(({ released }) => (released ? [{ kind: 'abandoned courier', name: released }] : [])));
  if (!force) return leftovers;
  for (const { id } of ended) records.remove(id);
  for (const name of logs) remove(join(places.dir, 'logs', name));
  await sweep(places, sessions);
  return leftovers;
}
