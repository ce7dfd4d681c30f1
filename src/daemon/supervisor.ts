import { codeOf, HawserError } from '../errors';
import { ownBuild, supersedes } from '../state/build';
import type { Places } from '../state/paths';
import { callOnce } from '../wire/calls';
import * as supervisor from '../wire/supervisor';
import { ask } from './ask';
import { connectSocket } from './sockets';
import { startSupervisor } from './start-supervisor';

const ANSWER_MS = 10_000;
const MAX_STARTS = 5;

/** Who listens on a supervisor's socket, if anyone. */
export async function identify(path: string): Promise<supervisor.Identity | undefined> {
  try {
    const identity = await ask(path, supervisor.hello, {}, ANSWER_MS);
    if (identity) return identity;
    throw new HawserError(`the supervisor at ${path} does not answer; kill it, which leaves the sessions running`);
  } catch (error) {
    if (codeOf(error) === 'gone' || codeOf(error) === 'lost') return undefined;
    throw error;
  }
}

/** Finds this machine's supervisor, starts it if there is none, and replaces one of an older build. */
export async function ensureSupervisor(places: Places, path: string, mayStart: boolean): Promise<supervisor.Identity> {
  for (let starts = 0; ; starts++) {
    const identity = await identify(path);
    if (identity && !(mayStart && supersedes(ownBuild(), identity.build))) return identity;
    if (!mayStart)
      throw new HawserError(
        'no supervisor is running and starting one is turned off; run `hawser server` there',
        'host-setup',
      );
    if (starts === MAX_STARTS)
      throw new HawserError(`the supervisor keeps ending; see ${places.dir}/logs/host.log`, 'unreachable');
    if (identity) await retire(path, identity);
    await startSupervisor(places, path);
  }
}

async function retire(path: string, { pid }: supervisor.Identity): Promise<void> {
  try {
    await callOnce(await connectSocket(path), supervisor.stop, { sessions: false, pid });
  } catch (error) {
    if (codeOf(error) !== 'gone' && codeOf(error) !== 'lost') throw error;
  }
}
