import { codeOf } from '../../src/errors';
import { printable, printJson } from '../../src/text/printable';
import type { Flags } from '../core/laptop';
import { findSession } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { type Awaited, type Conditions, compilePattern, waitFor, waitsForState } from '../core/waiting';
import { loadLaptop } from './laptop';

const TIMED_OUT = 124;

export interface WaitFlags extends Flags, Omit<Conditions, 'match'> {
  match?: string;
  any?: boolean;
  json?: boolean;
}

export function timedOut(error: unknown): number {
  if (codeOf(error) === 'timeout') return TIMED_OUT;
  throw error;
}

async function waitAndPrint(texts: string[], flags: WaitFlags): Promise<number> {
  const match = flags.match === undefined ? undefined : compilePattern(flags.match);
  const laptop = await loadLaptop(flags);
  const sessions = await Promise.all(
    texts.map(async (text): Promise<Awaited> => {
      const { host, name } = await resolveTarget(laptop, text);
      const lending = flags.forwardAgent ? await import('../services/detached-agent') : undefined;
      const agent = await lending?.agentToLend(laptop, host);
      const find: Awaited['find'] = async (own) => {
        const found = await findSession(own, name);
        if (agent && !found.ended) await lending?.lendInBackground(laptop, own, found, agent);
        return found;
      };
      // A host that has been connected is in an outage, not a typing mistake.
      return { host: (await host.dialer.isRunning()) ? host.underWay : host, find };
    }),
  );
  const outcomes = await waitFor(sessions, { ...flags, match }, flags.any);
  if (flags.json) printJson(outcomes);
  else if (flags.any)
    process.stdout.write(outcomes.map(({ host, name }) => `${printable(`${host}:${name}`)}\n`).join(''));
  const codeCounts = flags.exit || (!waitsForState(flags) && !match);
  return (codeCounts && outcomes.find(({ exitCode }) => exitCode)?.exitCode) || 0;
}

export function wait(texts: string[], flags: WaitFlags): Promise<number> {
  return waitAndPrint(texts, flags).catch(timedOut);
}
