import { homedir } from 'node:os';
import { relative, resolve } from 'node:path';
import { causeOf, HawserError } from '../../src/errors';
import { Forwarder } from '../../src/forward/forwarder';
import { readUpTo } from '../../src/state/files';
import { expandHome } from '../../src/state/paths';
import { say } from '../../src/text/printable';
import { formatBytes } from '../../src/text/units';
import { MAX_PLACED_BYTES } from '../../src/wire/courier';
import { parseTarget } from '../core/target';
import { coversLoopback, parseAllowance } from '../services/addresses';
import { loadLaptop } from './laptop';
import { checkOpening, type NewFlags, openSession } from './open-session';

export interface AirgapFlags extends NewFlags {
  allow?: string[];
  setup?: string[];
  port?: number;
}

function readCredentials(given: string): { path: string; content: Buffer } {
  const absolute = resolve(expandHome(given));
  const path = relative(homedir(), absolute);
  if (path.startsWith('../'))
    throw new HawserError(`${given} is not under your home directory, so it has no same place on the host`, 'usage');
  try {
    const content = readUpTo(absolute, MAX_PLACED_BYTES);
    if (!content) throw new Error(`it is over ${formatBytes(MAX_PLACED_BYTES)}; use hawser send`);
    return { path: `./${path}`, content };
  } catch (error) {
    throw new HawserError(`cannot copy ${given}: ${causeOf(error)}`);
  }
}

export async function airgap(text: string, argv: string[], flags: AirgapFlags): Promise<number> {
  const { allow = [], setup = [], port = 0 } = flags;
  const target = parseTarget(text);
  const loopback = allow.map(parseAllowance).some(coversLoopback);
  const files = setup.map(readCredentials);
  const laptop = await loadLaptop(flags);
  checkOpening(target.host, target.name, argv, flags);
  const forwarder = new Forwarder(laptop.host(target.host));
  try {
    for (const { path, content } of files) {
      const backup = await forwarder.place(path, content);
      if (backup) say(`${target.host} had a different ${path.slice(2)}, which is now ${backup}`);
    }
  } finally {
    await forwarder.close();
  }
  if (flags.detach) say('the session has internet only while hawser airgap is attached to it');
  return openSession(laptop, laptop.host(target.host), target.name, argv, flags, {
    reuse: true,
    airgap: { port, allow, loopback },
  });
}
