import { causeOf, exitCodeOf, HawserError } from '../../src/errors';
import { say } from '../../src/text/printable';
import { endedByShutdown } from '../../src/wire/restorable';
import type { SessionStatus } from '../../src/wire/session';
import { Creation } from '../core/creation';
import type { Host } from '../core/host';
import type { Flags } from '../core/laptop';
import { listSessions, sessionStatus } from '../core/sessions';
import { spell } from '../core/target';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

function isLost({ state, version, exitCode }: SessionStatus): boolean {
  return state === 'lost' || endedByShutdown(version, exitCode);
}

async function lostSessions(host: Host, name: string | undefined): Promise<string[]> {
  if (name === undefined) {
    const lost = (await listSessions(host)).filter((session) => isLost(session) && session.node === undefined);
    if (lost.length === 0) say(`${host.name} has no lost sessions`);
    return lost.map((session) => session.name);
  }
  const status = await sessionStatus(host, name);
  if (isLost(status)) return [status.name];
  const target = spell(host.name, status.name);
  throw new HawserError(
    status.alive
      ? `${target} is running; attach with: hawser attach ${target}`
      : `${target} was not lost but ended with code ${status.exitCode}; start it again with hawser new`,
  );
}

export async function restore(texts: string[], flags: Flags & { run?: boolean }): Promise<number> {
  const laptop = await loadLaptop(flags);
  let code = 0;
  const report = (error: unknown): [] => {
    say(causeOf(error));
    code = Math.max(code, exitCodeOf(error));
    return [];
  };
  for (const text of texts) {
    const { host, name: wanted } = await resolveTarget(laptop, text);
    for (const name of await lostSessions(host, wanted).catch(report)) {
      await new Creation(laptop, host, { name, reuse: true, rerun: flags.run === true })
        .start()
        .then(() => process.stdout.write(`${host.name}:${name}\n`), report);
    }
  }
  return code;
}
