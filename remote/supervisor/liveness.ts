// Whether a session's keeper is still there. A pid can show that it is, but never that it is not.
import { existsSync } from 'node:fs';
import { now, sleep } from '../../src/clock';
import { ask } from '../../src/daemon/ask';
import { isListening, SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { attempt } from '../../src/errors';
import * as keeper from '../../src/wire/keeper';
import { mayBeHidden } from '../state/processes';
import { keeperRuns, type Records, type SessionRecord } from '../state/records';

const ANSWER_MS = 2000;

/** A keeper in another PID namespace shows only by its socket, which it puts back if that was deleted. */
async function keeperListens(record: SessionRecord, socket: string, hasEnded: () => boolean): Promise<boolean> {
  const worthWaiting = (): boolean => !existsSync(socket) && mayBeHidden(record.keeper.birthmark) && !hasEnded();
  for (const since = now(); worthWaiting() && now() - since < 1.5 * SOCKET_CHECK_MS; ) await sleep(50);
  return isListening(socket);
}

/** The record brought up to date: a vanished keeper makes its session lost, and one that answers undoes that. */
export async function verified(found: SessionRecord, records: Records, socket: string): Promise<SessionRecord> {
  // The keeper may write its ending and leave at any moment.
  const latest = (): SessionRecord => records.read(found.id) ?? found;
  const amended = (change: Partial<SessionRecord>): SessionRecord => {
    attempt(() => records.amend(found.id, change));
    return { ...latest(), ...change };
  };
  if (found.ending?.code === null) {
    const status = await ask(socket, keeper.status, {}, ANSWER_MS).catch(() => undefined);
    if (!status?.alive || typeof latest().ending?.code === 'number') return latest();
    return amended({ ending: undefined, hidden: undefined });
  }
  if (found.ending || keeperRuns(found)) return found;
  if (await keeperListens(found, socket, () => latest().ending !== undefined)) return latest();
  return latest().ending ? latest() : amended({ ending: { at: Date.now(), code: null } });
}
