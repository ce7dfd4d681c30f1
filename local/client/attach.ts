import { causeOf, codeOf, ignore } from '../../src/errors';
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

/** A session as this terminal attaches to it. */
interface Place {
  host: Host;
  attaching: Attaching;
}

/** Leads back to the session that `client` was in, through an outage if need be. `note` is shown over it. */
function backTo({ host, attaching }: Place, { found }: Client, note?: string): Place {
  const { readOnly, proxyAllow } = attaching;
  const greeting = note === undefined ? undefined : { text: note, shown: ignore };
  const back = { enterCall: enterById(found.id), returning: found, readOnly, proxyAllow, greeting };
  return { host: host.with({ firstMode: 'hold' }), attaching: back };
}

/** Attaches this terminal until the session ends or the user leaves. Returns the exit code. */
export async function attachTerminal(laptop: Laptop, first: Host, session: Attaching): Promise<number> {
  const { readOnly } = session;
  const greet = async (host: Host): Promise<Attaching['greeting']> =>
    readOnly ? undefined : agentGreeting(laptop, host);
  let place: Place = { host: first, attaching: { ...session, greeting: await greet(first) } };
  let switchedFrom: [Place, Client] | undefined;
  let firstId: string | undefined;
  for (;;) {
    const { host, attaching } = place;
    const client: Client = new Client(laptop, host, attaching);
    const parting = await client.run().catch((error) => {
      if (client.found.id && codeOf(error) === 'session-lost') return { kind: 'lost' as const };
      if (!switchedFrom || client.found.id) throw error;
      return causeOf(error);
    });
    if (typeof parting === 'string') {
      if (switchedFrom) place = backTo(...switchedFrom, `could not switch: ${parting}`);
      switchedFrom = undefined;
      continue;
    }
    if (parting.kind === 'lost') {
      const { offerRestore } = await import('./restoring');
      place = { host, attaching: await offerRestore(laptop, host, client.found.name, attaching) };
      switchedFrom = undefined;
      continue;
    }
    firstId ??= client.found.id;
    const target = spell(host.name, client.found.name);
    // A short command takes the screen away before anyone could read it.
    if (parting.kind === 'exit' && attaching.greeting?.text && !client.keys.sawKeys) say(attaching.greeting.text);
    if (parting.kind === 'exit' && client.found.ended) say(`${target} had already ended, with code ${parting.code}`);
    if (parting.kind === 'exit' && client.found.ended && switchedFrom) {
      place = backTo(...switchedFrom, `${target} had ended with code ${parting.code}; its output is in the scrollback`);
      switchedFrom = undefined;
      continue;
    }
    if (parting.kind === 'exit' || parting.kind === 'signal') return parting.code;
    if ('unsentKeys' in parting && parting.unsentKeys > 0) say(`${plural(parting.unsentKeys, 'held key')} not sent`);
    if (parting.kind === 'switched') {
      const { host: next, session: status } = parting.to;
      // The laptop's internet was lent to the first session, and to no other.
      const proxyAllow = status.id === firstId ? session.proxyAllow : undefined;
      switchedFrom = [place, client];
      place = {
        host: next,
        attaching: { enterCall: enterById(status.id), readOnly, proxyAllow, greeting: await greet(next) },
      };
    } else if (parting.kind === 'suspended') {
      // The whole job stops, as with Ctrl-Z, and this returns when the shell continues it.
      process.kill(0, 'SIGTSTP');
      place = backTo(place, client);
    } else {
      const how = parting.kind === 'displaced' && !parting.detached ? 'another client took over' : 'detached from';
      say(`${how} ${target}; to return: ${commandToReturn(target, attaching)}`);
      return 0;
    }
  }
}
