import { deferred } from '../../src/clock';
import { Interrupt } from '../../src/daemon/interrupt';
import { HawserError } from '../../src/errors';
import { Forwarder } from '../../src/forward/forwarder';
import { type Forward, parseForward } from '../../src/forward/spec';
import type { Host } from '../../src/host/host';
import { say } from '../../src/text/printable';
import * as supervisor from '../../src/wire/supervisor';
import { noteForward } from '../core/forward-notes';
import { type Flags, Laptop } from '../core/laptop';
import { findSession } from '../core/sessions';
import { parseTarget } from '../core/target';

async function chooseHost(laptop: Laptop, text: string | undefined): Promise<Host> {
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

/** `lf` or `rf` on the laptop. The user asked for it here, so it needs no session and no approval. */
export async function forward(
  side: Forward['side'],
  target: string | undefined,
  spec: string,
  flags: Flags,
): Promise<number> {
  const wanted = parseForward(side, spec);
  const laptop = await Laptop.load(flags);
  const host = await chooseHost(laptop, target);
  const forwarder = new Forwarder(host);
  const ended = deferred<number>();
  forwarder.onProblem = say;
  forwarder.onFatal = ended.reject;
  void new Interrupt().exitCode.then(() => ended.resolve(0));
  try {
    const { description } = await forwarder.add(wanted);
    host.firstMode = 'patient';
    noteForward(laptop.places, host.name, description);
    say(`forwarding ${description}; Ctrl-C stops it`);
    return await ended.promise;
  } finally {
    await forwarder.close();
  }
}
