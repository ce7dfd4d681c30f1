import { Interrupt } from '../../src/daemon/interrupt';
import { causeOf } from '../../src/errors';
import { say } from '../../src/text/printable';
import { Board } from '../board/board';
import { requireTerminal } from '../client/terminal';
import type { Flags } from '../core/laptop';
import { listSessions } from '../core/sessions';
import { parseHost } from '../core/target';
import { attachByName } from './attach';
import { loadLaptop } from './laptop';

export async function watch(name: string | undefined, flags: Flags): Promise<number> {
  const laptop = await loadLaptop(flags);
  const only = name === undefined ? undefined : laptop.host(parseHost(name));
  requireTerminal('without one, use hawser ls or hawser wait');
  // The board itself never logs in, so a host that was named is connected first.
  if (only) await listSessions(only);
  const hosts = only ? async () => [only] : () => laptop.connectedHosts();
  for (
    let chosen = await new Board(hosts, 'watch').choose();
    chosen;
    chosen = await new Board(hosts, 'watch', chosen.session.id).choose()
  ) {
    await attachByName(laptop, chosen.host, chosen.session.name, flags).catch((error) => say(causeOf(error)));
    if (Interrupt.caughtCode !== undefined) return Interrupt.caughtCode;
  }
  return Interrupt.caughtCode ?? 0;
}
