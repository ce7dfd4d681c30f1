import { Interrupt } from '../../src/daemon/interrupt';
import { type Forward, parseForward } from '../../src/forward/spec';
import { say } from '../../src/text/printable';
import { detachForwards, forwardingHost, startForwards } from '../core/forwards';
import type { Flags } from '../core/laptop';
import { loadLaptop } from './laptop';

export interface ForwardFlags extends Flags {
  detach?: boolean;
  cancel?: boolean;
}

export async function forward(
  side: Forward['side'],
  target: string | undefined,
  specs: string[],
  flags: ForwardFlags,
): Promise<number> {
  const wanted = specs.map((spec) => parseForward(side, spec));
  const laptop = await loadLaptop(flags);
  const host = await forwardingHost(laptop, target);
  if (flags.detach || flags.cancel) {
    for (const description of await detachForwards(host, wanted, flags.cancel === true))
      say(flags.cancel ? `stopped ${description}` : `forwarding ${description}; --cancel stops it`);
    return 0;
  }
  const interrupt = new Interrupt();
  const { forwards, failed, close } = await startForwards(laptop, host, wanted);
  for (const { description } of forwards) say(`forwarding ${description}; Ctrl-C stops it`);
  return Promise.race([failed, interrupt.exitCode.then(() => 0)]).finally(close);
}
