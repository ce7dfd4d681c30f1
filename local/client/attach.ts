import { say } from '../../src/text/printable';
import { quote } from '../../src/text/quote';
import { plural } from '../../src/text/units';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { enterById } from '../core/sessions';
import { spell } from '../core/target';
import { readNote, updateNote } from '../tunnel/registry';
import { type Attaching, Client } from './client';

function commandToReturn(target: string, { proxyAllow }: Attaching): string {
  if (!proxyAllow) return `hawser attach ${target}`;
  return [`hawser airgap ${target}`, ...proxyAllow.map((allowed) => `--allow ${quote(allowed)}`)].join(' ');
}

/** Only the first attach to a host waits to learn whether there is something to say. Later ones find out afterwards. */
async function agentGreeting(laptop: Laptop, host: Host): Promise<Attaching['greeting']> {
  if (!host.dialer.login || readNote(laptop.places, host.name).agentAnnounced !== undefined) return undefined;
  const { LentAgent } = await import('../services/lent-agent');
  const text = await new LentAgent(laptop, host).untold();
  return { text, shown: () => updateNote(laptop.places, host.name, { agentAnnounced: text !== undefined }) };
}

/** Attaches this terminal until the session ends or the user leaves. Returns the exit code. */
export async function attachTerminal(laptop: Laptop, host: Host, session: Attaching): Promise<number> {
  const greeting = session.readOnly ? undefined : await agentGreeting(laptop, host);
  for (let attaching: Attaching = { ...session, greeting }; ; ) {
    const client = new Client(laptop, host, attaching);
    const parting = await client.run();
    const target = spell(host.name, client.found.name);
    // A short command takes the screen away before anyone could read it.
    if (parting.kind === 'exit' && greeting?.text && !client.sawKeys) say(greeting.text);
    if (parting.kind === 'exit' && client.found.ended) say(`${target} had already ended, with code ${parting.code}`);
    if (parting.kind === 'exit' || parting.kind === 'signal') return parting.code;
    if ('unsentKeys' in parting && parting.unsentKeys > 0) say(`${plural(parting.unsentKeys, 'held key')} not sent`);
    if (parting.kind !== 'suspended') {
      say(
        `${parting.kind === 'displaced' && !parting.detached ? 'another client took over' : 'detached from'} ${target}; to return: ${commandToReturn(target, session)}`,
      );
      return 0;
    }
    // The whole job stops, as with Ctrl-Z, and this returns when the shell continues it.
    process.kill(0, 'SIGTSTP');
    attaching = {
      ...session,
      enterCall: enterById(client.found.id),
      returning: client.found,
      force: false,
    };
  }
}
