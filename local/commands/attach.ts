import type { Host } from '../../src/host/host';
import { attachTerminal } from '../client/attach';
import { requireTerminal } from '../client/terminal';
import type { EnterCall } from '../core/feed';
import { type Flags, Laptop } from '../core/laptop';
import { enterByName, listSessions } from '../core/sessions';
import { parseTarget, spell } from '../core/target';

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
  return attachTerminal(laptop, host, { enterCall, force, readOnly });
}

export async function attach(text: string, flags: AttachFlags): Promise<number> {
  const target = parseTarget(text);
  const laptop = await Laptop.load(flags);
  requireTerminal('to follow a session without one, use hawser tail');
  const host = laptop.host(target.host);
  const running = target.name === undefined ? (await listSessions(host)).filter(({ alive }) => alive) : [];
  if (flags.create && target.name !== '-' && running.length === 0) {
    const { force, readOnly } = flags;
    return (await import('./new')).openSession(laptop, target, [], flags, { reuse: true, force, readOnly });
  }
  if (running.length <= 1) return attachByName(laptop, host, target.name, flags);
  const { Board } = await import('../board/board');
  const chosen = await new Board(async () => [host], 'pick').choose();
  return chosen ? attachByName(laptop, host, chosen.session.name, flags) : 0;
}
