import { HawserError } from '../../src/errors';
import { say } from '../../src/text/printable';
import { askOnTerminal } from '../../src/text/question';
import { Creation } from '../core/creation';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { spell } from '../core/target';
import type { Attaching } from './client';
import { sessionSize } from './terminal';

/** The session was lost under this terminal. Gives the way into its successor, if the user wants one. */
export async function offerRestore(laptop: Laptop, host: Host, name: string, session: Attaching): Promise<Attaching> {
  const target = spell(host.name, name);
  say(`${target} was lost when the host restarted or its keeper was killed`);
  const answer = session.readOnly ? undefined : await askOnTerminal('Enter restores it, Ctrl-D leaves: ', true);
  if (answer === undefined || /^(n|no|q|exit|~\.)$/i.test(answer.trim()))
    throw new HawserError(`to bring it back later: hawser attach ${target}`);
  const creation = new Creation(laptop, host, {
    name,
    reuse: true,
    terminal: sessionSize(laptop.settings(host.name).statusBar),
  });
  return { enterCall: creation.enterCall(false), proxyAllow: session.proxyAllow };
}
