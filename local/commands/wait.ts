import { deferred, now, within } from '../../src/clock';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import type { Host } from '../../src/host/host';
import { printable, printJson } from '../../src/text/printable';
import * as keeper from '../../src/wire/keeper';
import { Feed } from '../core/feed';
import { type Flags, Laptop } from '../core/laptop';
import { enterById, findSession, openKeeper } from '../core/sessions';
import { parseTarget, spell } from '../core/target';

const TIMED_OUT = 124;

export interface WaitFlags extends Flags {
  exit?: boolean;
  idle?: boolean;
  match?: string;
  new?: boolean;
  any?: boolean;
  timeout?: number;
  json?: boolean;
}

interface Outcome {
  host: string;
  name: string;
  reason: 'exit' | 'idle' | 'match';
  exitCode: number | null;
  line?: string;
}

type Seen = Omit<Outcome, 'host' | 'name'>;

async function untilState(host: Host, id: string, idle: boolean): Promise<Seen> {
  const [{ alive, exitCode }, connection] = await openKeeper(host, id, keeper.wait, { idle }, { mode: 'patient' });
  connection.destroy();
  return { reason: alive ? 'idle' : 'exit', exitCode };
}

async function untilMatch(host: Host, id: string, pattern: RegExp, flags: WaitFlags, feeds: Feed[]): Promise<Seen> {
  const { Matcher, MAX_MATCH_MS } = await import('../core/matcher');
  const matcher = new Matcher(pattern, Math.min(MAX_MATCH_MS, flags.timeout ?? MAX_MATCH_MS));
  const matched = deferred<Seen>();
  let live = !flags.new;
  let scheduled = false;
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
  const feed = new Feed(host, enterById(id), () => ({ role: 'reader', start: flags.new ? 'screen' : 'history' }), {
    size: (size) => matcher.resize(size),
    gap: () => matcher.restart(),
    live: () => {
      if (!live) matcher.forget();
      live = true;
      search();
    },
    output: (bytes) => {
      matcher.write(bytes);
      if (!scheduled) setImmediate(search);
      scheduled = true;
    },
  });
  feeds.push(feed);
  feed.run().then((ending) => {
    search();
    if (ending.kind === 'exit') matched.resolve({ reason: 'exit', exitCode: ending.code });
  }, matched.reject);
  return matched.promise;
}

async function waitFor(
  host: Host,
  wanted: string | undefined,
  pattern: RegExp | undefined,
  flags: WaitFlags,
  feeds: Feed[],
): Promise<Outcome> {
  const { id, name } = await findSession(host, wanted);
  const idle = (): Promise<Seen> => untilState(host, id, flags.idle === true);
  const matching = pattern && untilMatch(host, id, pattern, flags, feeds);
  // The last output may hold the match, so an end is reported by the side that has read it all.
  const seen = await (!matching
    ? idle()
    : flags.idle
      ? Promise.race([matching, idle().then((state) => (state.reason === 'exit' ? matching : state))])
      : matching);
  if (seen.reason === 'exit' && pattern && !flags.exit && !flags.idle) {
    throw new HawserError(
      `${spell(host.name, name)} ended with code ${seen.exitCode} before anything matched`,
      'no-match',
    );
  }
  return { host: host.name, name, ...seen };
}

function compile(source: string): RegExp {
  try {
    return new RegExp(source, 'm');
  } catch (error) {
    throw new HawserError(`--match: ${causeOf(error)}`, 'usage');
  }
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

export async function wait(texts: string[], flags: WaitFlags): Promise<number> {
  const targets = texts.map(parseTarget);
  const pattern = flags.match === undefined ? undefined : compile(flags.match);
  if (flags.new && !pattern) throw new HawserError('--new goes with --match', 'usage');
  const laptop = await Laptop.load(flags);
  // A host that has been connected is in an outage, not a typing mistake.
  for (const host of await laptop.connectedHosts()) host.firstMode = 'patient';
  const feeds: Feed[] = [];
  const deadline = now() + (flags.timeout ?? Number.POSITIVE_INFINITY);
  const waits = targets.map(({ host, name }) => waitFor(laptop.host(host), name, pattern, flags, feeds));
  const outcomes = await within(deadline - now(), flags.any ? firstOf(waits) : Promise.all(waits))
    .catch((error) => (codeOf(error) === 'slow-pattern' && now() >= deadline ? undefined : Promise.reject(error)))
    .finally(() => Promise.all(feeds.map((feed) => feed.close(0))));
  if (!outcomes) return TIMED_OUT;
  if (flags.json) printJson(outcomes);
  else if (flags.any)
    process.stdout.write(outcomes.map(({ host, name }) => `${printable(`${host}:${name}`)}\n`).join(''));
  const codeCounts = flags.exit || (!flags.idle && !pattern);
  return (codeCounts && outcomes.find(({ exitCode }) => exitCode)?.exitCode) || 0;
}
