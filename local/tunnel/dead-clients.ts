import { sleep } from '../../src/clock';
import { diesSoon } from '../../src/daemon/pids';
import { codeOf } from '../../src/errors';
import { callOnce } from '../../src/wire/calls';
import { abandon } from '../../src/wire/streams';
import type { Link } from './link';
import type { StreamOwner } from './protocol';

const RETRY_MS = 500;

/**
 * Called when a client's connection has closed. If the client has died, tells its stream's other end, which would
 * take the silence for an outage. In a real outage, that is done when the link is back.
 */
export async function abandonIfDead(link: Link, dialled: string, owner: StreamOwner): Promise<void> {
  const { pid, pidNamespace, token, socket = dialled } = owner;
  if (!(await diesSoon(pid, pidNamespace))) return;
  for (; link.state !== 'idle' && link.state !== 'connecting'; await sleep(RETRY_MS)) {
    try {
      if (link.carrier) return void (await callOnce(await link.carrier.open(socket), abandon, { token }));
    } catch (error) {
      if (codeOf(error) !== 'lost') return;
    }
  }
}
