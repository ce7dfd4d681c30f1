import { codeOf } from '../../src/errors';
import { attachTerminal } from '../client/attach';
import { requireTerminal } from '../client/terminal';
import type { EnterCall } from '../core/feed';
import type { Host } from '../core/host';
import type { Flags, Laptop } from '../core/laptop';
import { enterByName, listSessions, sessionStatus } from '../core/sessions';
import { spell } from '../core/target';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

export interface AttachFlags extends Flags {
  create?: boolean;
  force?: boolean;
  readOnly?: boolean;
}

export async function attachByName(
  laptop: Laptop,
  host: Host,
  wanted: string | undefined,
  { force, readOnly }: AttachFlags,
): Promise<number> {
  const find = await enterByName(host, wanted);
  const enterCall: EnterCall = async (wire, enter) => {
    const found = await find(wire, enter);
    if (found.airgap && !found.ended && !readOnly)
      found.warnings.push(`this session gets its internet only with: hawser airgap ${spell(host.name, found.name)}`);
    return found;
  };
  try {
    return await attachTerminal(laptop, host, { enterCall, force, readOnly });
  } catch (error) {
    if (codeOf(error) !== 'session-lost' || readOnly) throw error;
    const { name } = await sessionStatus(host, wanted);
    return (await import('./open-session')).openSession(laptop, host, name, [], {}, { reuse: true });
  }
}

/**
 * Attaches to the host's one running session, or to the one that the user picks. Lost ones count if none runs.
 * With none, `otherwise` is done.
 */
export async function attachToHost(
  laptop: Laptop,
  host: Host,
  flags: AttachFlags,
  otherwise: () => Promise<number>,
): Promise<number> {
  const all = await listSessions(host);
  const running = all.filter(({ alive }) => alive);
  const [only, another] = running.length > 0 ? running : all.filter(({ state }) => state === 'lost');
  if (!only) return otherwise();
  if (!another) return attachByName(laptop, host, only.name, flags);
  const { Board } = await import('../board/board');
  const chosen = await new Board(async () => [host], 'pick').choose();
  return chosen ? attachByName(laptop, host, chosen.session.name, flags) : 0;
}

export async function attach(text: string, flags: AttachFlags): Promise<number> {
  const laptop = await loadLaptop(flags);
  const { host, name } = await resolveTarget(laptop, text);
  requireTerminal('to follow a session without one, use hawser tail');
  const { create, force, readOnly } = flags;
  const named = async (): Promise<number> =>
    create && name !== '-'
      ? (await import('./open-session')).openSession(laptop, host, name, [], flags, { reuse: true, force, readOnly })
      : attachByName(laptop, host, name, flags);
  return name === undefined ? attachToHost(laptop, host, flags, named) : named();
}
