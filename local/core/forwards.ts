// `lf` and `rf` from the laptop. The user has asked for them here, so they need no session and no approval.
import { resolve } from 'node:path';
import { deferred } from '../../src/clock';
import { HawserError, ignore } from '../../src/errors';
import { type ActiveForward, Forwarder } from '../../src/forward/forwarder';
import type { Endpoint, Forward } from '../../src/forward/spec';
import { expandHome } from '../../src/state/paths';
import * as supervisor from '../../src/wire/supervisor';
import { noteForward } from './forward-notes';
import type { Host } from './host';
import type { Laptop } from './laptop';
import { findSession } from './sessions';
import { parseTarget } from './target';

export interface Forwarding {
  forwards: ActiveForward[];
  /** Rejects when the host is out of reach for good. */
  failed: Promise<never>;
  close(): Promise<void>;
}

/** The host of a target, once it is connected, or without a target the only connected one. */
export async function forwardingHost(laptop: Laptop, text: string | undefined): Promise<Host> {
  if (text !== undefined) {
    const target = parseTarget(text);
    const host = laptop.host(target.host);
    await (target.name === undefined ? host.ask(supervisor.hello, {}) : findSession(host, target.name));
    return host;
  }
  const [, only, ...others] = await laptop.connectedHosts();
  if (only && others.length === 0) return only;
  throw new HawserError(`${only ? 'several hosts are' : 'no host is'} connected; name one before the ports`, 'usage');
}

/** Starts all of them or none. A connection that cannot be made is a notice. */
export async function startForwards(laptop: Laptop, host: Host, wanted: readonly Forward[]): Promise<Forwarding> {
  const forwarder = new Forwarder(host);
  const failure = deferred<never>();
  const forwards: ActiveForward[] = [];
  const notes: (() => void)[] = [];
  const close = (): Promise<void> => {
    for (const remove of notes) remove();
    return forwarder.close();
  };
  failure.promise.catch(ignore);
  forwarder.onProblem = (problem) => host.notify(problem);
  forwarder.onFatal = failure.reject;
  try {
    for (const forward of wanted) forwards.push(await forwarder.add(forward));
  } catch (error) {
    await close();
    throw error;
  }
  notes.push(...forwards.map(({ description }) => noteForward(laptop.places, host.name, description)));
  return { forwards, failed: failure.promise, close };
}

/** Leaves them with the tunnel, or with `cancel` takes them from it. Resolves with their descriptions. */
export function detachForwards(host: Host, wanted: readonly Forward[], cancel: boolean): Promise<string[]> {
  const fromHere = (endpoint: Endpoint): Endpoint =>
    'path' in endpoint ? { path: resolve(expandHome(endpoint.path)) } : endpoint;
  const forwards = wanted.map((one) =>
    one.side === 'local' ? { ...one, listen: fromHere(one.listen) } : { ...one, target: fromHere(one.target) },
  );
  return host.dialer.detachForwards(forwards, cancel);
}
