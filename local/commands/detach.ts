import { HawserError } from '../../src/errors';
import { keeperSocketName } from '../../src/wire/session';
import { detachClients, detachOwnClients } from '../core/detach';
import type { Flags } from '../core/laptop';
import { findSession } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

export async function detach(text: string | undefined, flags: Flags): Promise<number> {
  if (text === undefined) {
    const own = process.env.HAWSER_SOCK;
    if (!own)
      throw new HawserError('outside a session, name the one to detach, as in: hawser detach devbox:work', 'usage');
    await detachOwnClients(own);
    return 0;
  }
  const { host, name } = await resolveTarget(await loadLaptop(flags), text);
  await detachClients(host, keeperSocketName((await findSession(host, name)).id));
  return 0;
}
