import * as v from 'valibot';
import { ask } from '../../src/daemon/ask';
import * as keeper from '../../src/wire/keeper';
import { SessionId } from '../../src/wire/session';

const ANSWER_MS = 3000;

/** The sessions in which this process's terminal is shown, beginning with the one that it runs in. */
export async function enclosingSessions(): Promise<string[]> {
  const { HAWSER_SOCK: socket, HAWSER_SESSION: id } = process.env;
  if (!socket || !v.is(SessionId, id)) return [];
  const answer = await ask(socket, keeper.shownIn, { known: [] }, ANSWER_MS).catch(() => undefined);
  return answer?.ids ?? [id];
}
