import { printJson, say } from '../../src/text/printable';
import { printLines, table } from '../../src/text/table';
import * as supervisor from '../../src/wire/supervisor';
import type { Flags } from '../core/laptop';
import { LOCAL, parseHost } from '../core/target';
import { loadLaptop } from './laptop';

const HOUR_MS = 3_600_000;

export async function clean(
  name: string | undefined,
  flags: Flags & { olderThan?: number; force?: boolean; json?: boolean },
): Promise<number> {
  const host = (await loadLaptop(flags)).host(parseHost(name ?? LOCAL));
  const force = flags.force === true;
  const { leftovers } = await host.ask(supervisor.clean, {
    olderThanMs: flags.olderThan ?? 24 * HOUR_MS,
    endedMs: flags.olderThan ?? HOUR_MS,
    force,
  });
  if (flags.json) {
    printJson(leftovers.map((leftover) => ({ host: host.name, ...leftover, removed: force })));
    return 0;
  }
  printLines(table(leftovers.map((leftover) => [force ? 'removed' : 'would remove', leftover.kind, leftover.name])));
  if (leftovers.length === 0) say(`nothing to clean on ${host.name}`);
  else if (!force) say('this was a dry run; add --force to remove them');
  return 0;
}
