// A courier is the host's end of one transfer, one command or one set of forwards at a time. It is a process of its
// own so that the supervisor can die or be upgraded without breaking them.
import * as v from 'valibot';
import { runDaemon } from '../../src/daemon/orders';
import { Places } from '../../src/state/paths';
import { Login } from '../starter/login';
import { openHostLog } from '../state/host-log';
import { type Job, openJob } from './job';
import { standBy } from './standby';

/** Time for the last frames to leave. */
const PARTING_MS = 100;

const Orders = v.object({ dir: v.string(), socket: v.string(), login: Login });

async function work(first: Job, places: Places, login: Login): Promise<void> {
  let job: Job | undefined = first;
  while (await job?.ended)
    job = await standBy(login, (socket) => openJob(places, socket, login)).catch(() => undefined);
  setTimeout(() => process.exit(0), PARTING_MS);
}

void runDaemon(Orders, async ({ dir, socket, login }) => {
  const places = new Places(dir);
  openHostLog(places);
  void work(await openJob(places, socket, login), places, login);
});
