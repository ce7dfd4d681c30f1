// Waiting for sessions to end, go idle, report a state or show some text.
import { setMaxListeners } from 'node:events';
import { deferred, now, within } from '../../src/clock';
import { causeOf, codeOf, HawserError, ignore } from '../../src/errors';
import * as keeper from '../../src/wire/keeper';
import { isFinished, type Report } from '../../src/wire/report';
import { Feed } from './feed';
import type { Host } from './host';
import { enterById, openKeeper } from './sessions';
import { spell } from './target';

/** They combine as "or". With none, it is the session's end that is waited for. */
export interface Conditions {
  exit?: boolean;
  idle?: boolean;
  /** As the program reports them. `done` includes a failure. */
  blocked?: boolean;
  done?: boolean;
  match?: RegExp;
  /** Only text that is drawn from now on may match. */
  new?: boolean;
  /** In milliseconds. After it, the wait fails with `timeout`. */
  timeout?: number;
}

export interface Outcome {
  host: string;
  name: string;
  reason: 'exit' | 'idle' | 'match' | 'blocked' | 'done';
  exitCode: number | null;
  line?: string;
  /** With `blocked` and `done`. */
  report?: Report;
}

type Seen = Omit<Outcome, 'host' | 'name'>;

export interface Awaited {
  host: Host;
  /** Finds the session, within the wait's time. */
  find(host: Host): Promise<{ id: string; name: string }>;
  /** Runs once the wait cannot miss anything that it causes. Needs `match` and `new`. */
  act?(host: Host, session: { id: string; name: string }): Promise<void>;
}

export function compilePattern(source: string): RegExp {
  try {
    return new RegExp(source, 'm');
  } catch (error) {
    throw new HawserError(`--match: ${causeOf(error)}`, 'usage');
  }
}

export function waitsForState({ idle, blocked, done }: Pick<Conditions, 'idle' | 'blocked' | 'done'>): boolean {
  return Boolean(idle || blocked || done);
}

async function untilState(
  host: Host,
  id: string,
  { idle = false, blocked = false, done = false }: Conditions,
): Promise<Seen> {
  const patient = { mode: 'patient' } as const;
  const [{ alive, exitCode, report }, connection] = await (blocked || done
    ? openKeeper(host, id, keeper.waitForReport, { idle, blocked, done }, patient)
    : openKeeper(host, id, keeper.wait, { idle }, patient));
  connection.destroy();
  if (blocked && report?.state === 'blocked') return { reason: 'blocked', exitCode, report };
  if (done && report && isFinished(report)) return { reason: 'done', exitCode, report };
  return { reason: alive ? 'idle' : 'exit', exitCode };
}

async function untilMatch(
  host: Host,
  id: string,
  pattern: RegExp,
  conditions: Conditions,
  act: () => Promise<void> | undefined,
): Promise<Seen> {
  const { Matcher, MAX_MATCH_MS } = await import('./matcher');
  const matcher = new Matcher(pattern, Math.min(MAX_MATCH_MS, conditions.timeout ?? MAX_MATCH_MS));
  const matched = deferred<Seen>();
  let live = !conditions.new;
  let scheduled = false;
  let acting: Promise<void> | undefined;
  const search = (): void => {
    scheduled = false;
    try {
      if (live) matcher.search();
      if (live && matcher.found !== undefined)
        matched.resolve({ reason: 'match', exitCode: null, line: matcher.found });
    } catch (error) {
      matched.reject(error);
    }
  };
  const feed = new Feed(host, enterById(id), () => ({ role: 'reader', start: conditions.new ? 'screen' : 'history' }), {
    size: (size) => matcher.resize(size),
    gap: () => matcher.restart(),
    live: () => {
      if (!live) matcher.forget();
      if (!live) acting = act()?.catch(matched.reject);
      live = true;
      search();
    },
    output: (bytes) => {
      matcher.write(bytes);
      if (!scheduled) setImmediate(search);
      scheduled = true;
    },
  });
  feed.run().then((ending) => {
    search();
    if (ending.kind === 'exit') matched.resolve({ reason: 'exit', exitCode: ending.code });
  }, matched.reject);
  const seen = await matched.promise;
  // The echo of its first part may match while the rest is still being typed.
  await acting;
  return seen;
}

async function waitForOne({ host, find, act }: Awaited, conditions: Conditions): Promise<Outcome> {
  const { id, name } = await find(host);
  const idle = (): Promise<Seen> => untilState(host, id, conditions);
  const matching =
    conditions.match && untilMatch(host, id, conditions.match, conditions, () => act?.(host, { id, name }));
  // The last output may hold the match, so an end is reported by the side that has read it all.
  const seen = await (!matching
    ? idle()
    : waitsForState(conditions)
      ? Promise.race([matching, idle().then((state) => (state.reason === 'exit' ? matching : state))])
      : matching);
  if (seen.reason === 'exit' && matching && !conditions.exit && !waitsForState(conditions))
    throw new HawserError(
      `${spell(host.name, name)} ended with code ${seen.exitCode} before anything matched`,
      'no-match',
    );
  return { host: host.name, name, ...seen };
}

/** The first to succeed. One that ends without a match counts only if all do. */
function firstOf(waits: Promise<Outcome>[]): Promise<Outcome[]> {
  const others = waits.map((one) =>
    one.catch((error) => (codeOf(error) === 'no-match' ? deferred<never>().promise : Promise.reject(error))),
  );
  return Promise.race([...others, Promise.any(waits).catch(({ errors }) => Promise.reject(errors[0]))]).then(
    (outcome) => [outcome],
  );
}

/** Waits for all of the sessions, or with `any` for the first. */
export async function waitFor(sessions: readonly Awaited[], conditions: Conditions, any = false): Promise<Outcome[]> {
  if (conditions.new && !conditions.match) throw new HawserError('--new goes with --match', 'usage');
  const over = new AbortController();
  setMaxListeners(0, over.signal);
  const deadline = now() + (conditions.timeout ?? Number.POSITIVE_INFINITY);
  const waits = sessions.map((one) => waitForOne({ ...one, host: one.host.with({ signal: over.signal }) }, conditions));
  for (const one of waits) one.catch(ignore);
  const outcomes = await within(deadline - now(), any ? firstOf(waits) : Promise.all(waits))
    .catch((error) => (codeOf(error) === 'slow-pattern' && now() >= deadline ? undefined : Promise.reject(error)))
    .finally(() => over.abort());
  if (!outcomes) throw new HawserError('the time ran out', 'timeout');
  return outcomes;
}
