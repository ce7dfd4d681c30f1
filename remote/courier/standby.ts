// Between jobs. A courier that is already running saves a round trip and two starts of Node, and it has what a new
// one would inherit for as long as the login and its files stay the same.
import * as v from 'valibot';
import { connectSocket } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import { call, route, serve, streamRoute } from '../../src/wire/calls';
import { validate } from '../../src/wire/json';
import { offerStandby, start, wakeStandby } from '../../src/wire/login';
import type { Login } from '../starter/login';
import { channelMark, staleness } from '../starter/staleness';
import type { Job } from './job';
import { preparePipes } from './pipes';

const STANDBY_MS = 15 * 60_000;
/** One that a large transfer has grown beyond this gives the memory back by ending. */
const MAX_RESIDENT_BYTES = 100e6;
/** What `ps` shows. */
const TITLE = 'hawser: standing by';

/** Waits for the supervisor to name the next job's socket, and gives that job. Undefined if none comes. */
export async function standBy(
  { standby, env }: Login,
  open: (socket: string) => Promise<Job>,
): Promise<Job | undefined> {
  if (!standby || process.memoryUsage.rss() > MAX_RESIDENT_BYTES) return undefined;
  await preparePipes();
  const connection = await connectSocket(standby.supervisorPath);
  await call(connection, offerStandby, { loginKey: standby.loginKey });
  process.title = TITLE;
  const expiry = setTimeout(() => connection.destroy(), STANDBY_MS);
  let opening: Promise<Job> | undefined;
  const starting = route(start, async ({ job }) => {
    if (job.kind !== 'daemon') throw new HawserError('a courier starts no session', 'protocol');
    process.title = process.argv.join(' ');
    opening = open(validate(v.object({ socket: v.string() }), job.orders).socket);
    await opening;
    return { warnings: [] };
  });
  const waking = streamRoute(wakeStandby, async ({ ageMs }, accept) => {
    clearTimeout(expiry);
    if (channelMark() !== standby.channelMark || (await staleness(ageMs, env.SHELL))?.key !== standby.difference)
      throw new HawserError('a fresh login would differ', 'refused');
    await serve(accept({}), [starting]);
  });
  await serve(connection, [waking]);
  return opening;
}
