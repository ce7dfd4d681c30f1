import { causeOf, exitCodeOf, HawserError } from '../../src/errors';
import { say } from '../../src/text/printable';
import { confirmOnTerminal } from '../../src/text/question';
import { plural } from '../../src/text/units';
import type { Flags } from '../core/laptop';
import { killServer as killAll, killSession, sessionStatus } from '../core/sessions';
import { parseHost } from '../core/target';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

export async function kill(texts: string[], flags: Flags): Promise<number> {
  const laptop = await loadLaptop(flags);
  const targets = await Promise.all(texts.map((text) => resolveTarget(laptop, text, true)));
  const unnamed = targets.find(({ name }) => name === undefined)?.host.name;
  if (unnamed)
    throw new HawserError(
      `${unnamed} is a host or no known session; name the session to kill as HOST:NAME, or end all of a host's with kill-server`,
      'usage',
    );
  const results = await Promise.allSettled(
    targets.map(async ({ host, name }) => killSession(host, (await sessionStatus(host, name)).id)),
  );
  const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  for (const message of new Set(failures.map(causeOf))) say(message);
  return Math.max(0, ...failures.map(exitCodeOf));
}

export async function killServer(name: string, flags: Flags & { yes?: boolean }): Promise<number> {
  const host = (await loadLaptop(flags)).host(parseHost(name));
  await killAll(host, async (running) => {
    if (running.length === 0 || flags.yes) return;
    const facts = `${host.name} has ${plural(running.length, 'running session')} (${running.map((session) => session.name).join(', ')})`;
    if (!process.stdin.isTTY) throw new HawserError(`${facts}; add -y to end them`);
    if (!(await confirmOnTerminal(`${facts}. End them all?`))) throw new HawserError('nothing was killed');
  });
  return 0;
}
