// The other end of a `send` or `receive`: a courier, or a command that waits in a session.
import { now, sleep } from '../../src/clock';
import { codeOf, HawserError } from '../../src/errors';
import type { DialedStream } from '../../src/stream/dialer';
import * as courier from '../../src/wire/courier';
import * as supervisor from '../../src/wire/supervisor';
import type { Host } from './host';
import type { Laptop } from './laptop';
import { findSession } from './sessions';
import { parseTarget, spell } from './target';

const POLL_MS = 200;
const HOST_MS = 1500;

export type Opened = [DialedStream, { totals: boolean }];

export interface Search {
  /** What this end does. */
  role: 'send' | 'receive';
  totals: boolean;
  /** A target. Without one, any connected host may have the partner. */
  session?: string;
  timeout?: number;
  /** Any login is over, and the wait begins. */
  onWaiting(): void;
  /** Told the partner's host and session, unless that was named. */
  onChosen(partner: string): void;
}

function openTransfer(host: Host, socket: string, job: courier.Job, totals: boolean): Promise<Opened> {
  return host.stream(courier.transfer, { socket, args: (opening) => ({ ...opening, job, totals }) });
}

export async function viaCourier(host: Host, job: courier.Job, totals: boolean): Promise<Opened> {
  const { socket } = await host.ask(supervisor.courier, {}, { login: 'for-courier' });
  return openTransfer(host, socket, job, totals).catch((error) => {
    throw codeOf(error) === 'failed' ? new HawserError(`on ${host.name}: ${error.message}`) : error;
  });
}

async function partnersOn(
  host: Host,
  own: Search['role'],
  mode: 'passive' | 'patient',
): Promise<{ host: Host; offer: supervisor.Offer }[]> {
  if (host.dialer.knownEmpty) return [];
  const answer = await host
    .ask(supervisor.offers, {}, { mode, signal: AbortSignal.timeout(HOST_MS) })
    .catch(() => undefined);
  return (answer?.offers ?? []).filter(({ role }) => role !== own).map((offer) => ({ host, offer }));
}

/** Looks for the waiting partner on every connected host, or in the one session that was named. */
export async function viaPartner(laptop: Laptop, search: Search): Promise<Opened> {
  const { role, totals, session, timeout = Number.POSITIVE_INFINITY } = search;
  const target = session === undefined ? undefined : parseTarget(session);
  const named = target && laptop.host(target.host);
  const name = named && target.name !== undefined ? (await findSession(named, target.name)).name : undefined;
  if (named && name === undefined) await named.ask(supervisor.hello, {});
  search.onWaiting();
  for (const since = now(); ; await sleep(POLL_MS)) {
    const hosts = named ? [named] : await laptop.connectedHosts();
    const all = (await Promise.all(hosts.map((host) => partnersOn(host, role, named ? 'patient' : 'passive')))).flat();
    const partners = all
      .filter(({ offer }) => name === undefined || offer.session === name)
      // Two names may lead to one host.
      .filter(({ offer }, at, list) => list.findIndex((one) => one.offer.socket === offer.socket) === at);
    const [first] = partners;
    if (partners.length > 1 && name === undefined) {
      const choices = partners.map(({ host, offer }) => `${spell(host.name, offer.session)} (${offer.summary})`);
      throw new HawserError(`several are waiting: ${choices.join(', ')}; choose one with --session`);
    }
    const taken = (error: unknown): undefined => {
      if (codeOf(error) !== 'exists' && codeOf(error) !== 'gone') throw error;
    };
    const opened =
      first && (await openTransfer(first.host, first.offer.socket, { kind: 'partner' }, totals).catch(taken));
    if (opened && name === undefined) search.onChosen(`${first.host.name}:${first.offer.session}`);
    if (opened) return opened;
    if (now() - since >= timeout)
      throw new HawserError(`no \`hawser ${role === 'send' ? 'receive' : 'send'}\` in a session came in time`);
  }
}
