import { resolve } from 'node:path';
import { sleep } from '../../src/clock';
import { codeOf } from '../../src/errors';
import { type Endpoint, type Forward, parseForward } from '../../src/forward/spec';
import { expandHome } from '../../src/state/paths';
import { say } from '../../src/text/printable';
import { call } from '../../src/wire/calls';
import * as laptop from '../../src/wire/laptop';
import { reachLaptop } from './laptop';

function fromHere(endpoint: Endpoint): Endpoint {
  return 'path' in endpoint ? { path: resolve(expandHome(endpoint.path)) } : endpoint;
}

/** `lf` or `rf` inside a session: asks the attached laptop, and whichever laptop comes after it, until Ctrl-C. */
export function forward(side: Forward['side'], specs: string[]): Promise<number> {
  return Promise.race(specs.map((spec) => parseForward(side, spec)).map(keepForwarding));
}

async function keepForwarding(parsed: Forward): Promise<never> {
  const request =
    parsed.side === 'local'
      ? { ...parsed, target: fromHere(parsed.target) }
      : { ...parsed, listen: fromHere(parsed.listen) };
  for (let waiting = false; ; await sleep(250)) {
    try {
      const socket = await reachLaptop();
      const { description } = await call(socket, laptop.forward, request, () =>
        say('waiting for approval: press Enter, then ~Y'),
      );
      say(`forwarding ${description}; Ctrl-C stops it`);
      waiting = false;
      await new Promise((done) => socket.resume().once('end', done).once('close', done));
      socket.destroy();
    } catch (error) {
      if (codeOf(error) !== 'no-client' && codeOf(error) !== 'lost') throw error;
      if (!waiting) say('waiting for a client to attach');
      waiting = true;
    }
  }
}
