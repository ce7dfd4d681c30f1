// The agent for a session that has no terminal.
import { isListening } from '../../src/daemon/sockets';
import { codeOf, HawserError } from '../../src/errors';
import { closed } from '../../src/stream/splice';
import { serveHost } from '../../src/wire/host-requests';
import * as keeper from '../../src/wire/keeper';
import { keeperSocketName } from '../../src/wire/session';
import { askBackground, lend, whereabouts } from '../core/background';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { spell } from '../core/target';
import { agentRoute } from './agent';
import { LentAgent } from './lent-agent';
import { Policy } from './policy';

const MAX_UNREAD_BYTES = 16 * 1024 * 1024;

interface Named {
  id: string;
  name: string;
}

/** The socket of the agent that `-A` means. If there is none, the user is told. */
export async function agentToLend(laptop: Laptop, host: Host): Promise<string | undefined> {
  const loan = await new LentAgent(laptop, host).loan;
  if ('socket' in loan && (await isListening(loan.socket))) return loan.socket;
  host.notify(`-A has no agent to lend: ${'refusal' in loan ? loan.refusal : `nothing listens at ${loan.socket}`}`);
  return undefined;
}

/** Leaves the loan with the background process. It lasts until the session ends or the host is disconnected. */
export async function lendInBackground(laptop: Laptop, host: Host, { id, name }: Named, socket: string): Promise<void> {
  const spec = { ...laptop.tunnelSpec(host.name), ...host.dialer.login };
  await askBackground(laptop, lend, { flags: whereabouts(laptop), spec, id, name, socket }).catch((error) => {
    if (codeOf(error) === 'unsupported')
      throw new HawserError(`${spell(host.name, name)} was started by a hawser that is too old for -A`, 'unsupported');
    if (!['gone', 'unknown-session'].includes(codeOf(error) ?? '')) throw error;
  });
}

/** Resolves once the keeper has the loan. `onEnd` is told when it is over. */
export async function lendToSession(
  laptop: Laptop,
  given: Host,
  { id, name }: Named,
  socket: string,
  onEnd: () => void,
): Promise<void> {
  const host = given.with({ firstMode: 'patient', resumeMode: 'hold' });
  const policy = new Policy(
    { ...laptop.settings(host.name), proxy: false },
    `${host.name}:${name}`,
    laptop.log(host.name),
  );
  const routes = [agentRoute(new LentAgent(laptop, host, { socket, byDefault: false }), policy)];
  const open = async (): Promise<void> => {
    const [stream] = await host.stream(keeper.lendAgent, { socket: keeperSocketName(id), args: (opening) => opening });
    serveHost(stream, routes, MAX_UNREAD_BYTES);
    // A keeper forgets a laptop that has been away for very long.
    void closed(stream).then(() => (codeOf(stream.errored) === 'expired' ? open().catch(onEnd) : onEnd()));
  };
  await open();
}
