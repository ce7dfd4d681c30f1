import * as v from 'valibot';
import { HawserError } from '../../src/errors';
import { SessionName } from '../../src/wire/session';
import type { Host } from './host';
import type { Laptop } from './laptop';
import { parseTarget, spell } from './target';

export interface Resolved {
  host: Host;
  name: string | undefined;
}

async function sessionNamed(laptop: Laptop, name: string, certain: boolean): Promise<Resolved | undefined> {
  const [{ isInKnownHosts, isNamedHost }, { listAll }] = await Promise.all([
    import('./known-names'),
    import('./listing'),
  ]);
  if (isNamedHost(laptop, name)) return undefined;
  const { entries, problems } = await listAll(laptop);
  const named = entries.filter(({ session }) => session.name === name);
  // Two names may lead to one host.
  const [only, ...others] = named.filter(
    ({ session }, at) => named.findIndex((one) => one.session.id === session.id) === at,
  );
  if (!only || (await isInKnownHosts(laptop, name))) return undefined;
  const choices = [only, ...others].map(({ host }) => spell(host.name, name)).join(' or ');
  if (others.length > 0) throw new HawserError(`several sessions are named ${name}; write ${choices}`, 'usage');
  if (certain && problems.length > 0)
    throw new HawserError(`${problems[0]}, and may have a session named ${name} too; write ${choices}`);
  return { host: only.host, name };
}

/**
 * What `HOST[:NAME]` means. A lone word that is no known host is the one session of that name, if there is one.
 * With `certain`, every connected host must have been asked.
 */
export async function resolveTarget(laptop: Laptop, text: string, certain = false): Promise<Resolved> {
  const found = v.is(SessionName, text) ? await sessionNamed(laptop, text, certain) : undefined;
  if (found) return found;
  const { host, name } = parseTarget(text);
  return { host: laptop.host(host), name };
}
