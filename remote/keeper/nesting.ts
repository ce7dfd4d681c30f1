import { dirname, join } from 'node:path';
import { ask } from '../../src/daemon/ask';
import * as keeper from '../../src/wire/keeper';
import { keeperSocketName, MAX_SHOWN_IN, type SessionStatus } from '../../src/wire/session';

const ANSWER_MS = 1000;

/**
 * Adds to `known` this session and those that show it. `outer` is what its clients said when they attached,
 * and those sessions may since have been attached from others, so their keepers are asked in turn.
 */
export async function sessionsShowing(
  { id, socket }: SessionStatus,
  outer: readonly string[],
  known: readonly string[],
): Promise<string[]> {
  const ids = new Set([...known, id]);
  for (const other of outer) {
    if (ids.has(other) || ids.size >= MAX_SHOWN_IN) continue;
    ids.add(other);
    const path = join(dirname(socket), keeperSocketName(other));
    const answer = await ask(path, keeper.shownIn, { known: [...ids] }, ANSWER_MS).catch(() => undefined);
    for (const further of answer?.ids ?? []) ids.add(further);
  }
  return [...ids].slice(0, MAX_SHOWN_IN);
}
