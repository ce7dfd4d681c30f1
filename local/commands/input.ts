import { HawserError } from '../../src/errors';
import { readAll } from '../../src/stream/read-all';
import { MAX_INPUT_BYTES, type } from '../core/input';
import type { Flags } from '../core/laptop';
import { findSession } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { compilePattern } from '../core/waiting';
import { loadLaptop } from './laptop';
import { timedOut } from './wait';

export interface InputFlags extends Flags {
  enter?: boolean;
  key?: string[];
  match?: string;
  timeout?: number;
}

export async function input(target: string, typed: string | undefined, flags: InputFlags): Promise<number> {
  const keys = [...(flags.key ?? []), ...(flags.enter ? ['Enter'] : [])];
  const match = flags.match === undefined ? undefined : compilePattern(flags.match);
  if (typed === undefined && keys.length === 0)
    throw new HawserError('give the text to type, - for stdin, --key or --enter', 'usage');
  if (flags.timeout !== undefined && !match) throw new HawserError('--timeout goes with --match', 'usage');
  const { host, name } = await resolveTarget(await loadLaptop(flags), target);
  const text = typed === '-' ? await readAll(process.stdin, MAX_INPUT_BYTES) : Buffer.from(typed ?? '');
  if (!text) throw new HawserError('nothing was typed: the input is over 64 MiB; use hawser send');
  const session = { host, find: (own: typeof host) => findSession(own, name) };
  return type(session, { text, keys, match, timeout: flags.timeout }).then(() => 0, timedOut);
}
