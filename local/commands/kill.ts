import { causeOf, exitCodeOf, HawserError } from '../../src/errors';
import { say } from '../../src/text/printable';
import { confirmOnTerminal } from '../../src/text/question';
import { plural } from '../../src/text/units';
import * as supervisor from '../../src/wire/supervisor';
import { type Flags, Laptop } from '../core/laptop';
import { LocalDialer } from '../core/local-dialer';
import { listSessions, rememberSessions, sessionStatus } from '../core/sessions';
import { parseHost, parseTarget } from '../core/target';

export async function kill(texts: string[], flags: Flags): Promise<number> {
  const targets = texts.map(parseTarget);
  const unnamed = targets.find(({ name }) => name === undefined);
  if (unnamed)
    throw new HawserError(`name the session to kill, as in ${unnamed.host}:NAME; kill-server ends them all`, 'usage');
  const laptop = await Laptop.load(flags);
  const results = await Promise.allSettled(
    targets.map(async ({ host: hostName, name }) => {
      const host = laptop.host(hostName);
      const { remaining } = await host.ask(supervisor.kill, { id: (await sessionStatus(host, name)).id });
      if (remaining === 0) rememberSessions(host, false);
    }),
  );
  const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  for (const message of new Set(failures.map(causeOf))) say(message);
  return Math.max(0, ...failures.map(exitCodeOf));
}

export async function killServer(name: string, flags: Flags & { yes?: boolean }): Promise<number> {
  const host = (await Laptop.load(flags)).host(parseHost(name));
  const { dialer } = host;
  if (dialer instanceof LocalDialer && !dialer.hasRecords && !(await dialer.identify())) return 0;
  const alive = (await listSessions(host)).filter((session) => session.alive);
  if (alive.length > 0 && !flags.yes) {
    const facts = `${host.name} has ${plural(alive.length, 'running session')} (${alive.map((session) => session.name).join(', ')})`;
    if (!process.stdin.isTTY) throw new HawserError(`${facts}; add -y to end them`);
    if (!(await confirmOnTerminal(`${facts}. End them all?`))) throw new HawserError('nothing was killed');
  }
  await host.ask(supervisor.stop, { sessions: true });
  rememberSessions(host, false);
  return 0;
}
