import { launch } from '../../src/daemon/launch';
import type { Places } from '../../src/state/paths';
import type { Caller } from '../../src/wire/calls';
import type { Job } from '../../src/wire/login';
import type { Login } from './login';
import { prepare } from './preparation';

/** Starts a keeper or another daemon as a child of this process, under `wrapper`. Returns warnings for the user. */
export async function startJob(
  job: Job,
  login: Login,
  places: Places,
  caller: Caller,
  wrapper?: string[],
): Promise<string[]> {
  if (job.kind === 'daemon') {
    await launch(job.name, { orders: { ...job.orders, login }, wrapper });
    return [];
  }
  const { orders, warnings } = await prepare(job.request, job.name, login, places, caller);
  await launch('keeper', { orders, wrapper });
  return warnings;
}
