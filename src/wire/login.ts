// How a process gets what a fresh login would give it. A client names a ticket in its call, and has a starter run
// in such a login. The starter brings the same ticket to the supervisor, which has it start the process.
import * as v from 'valibot';
import { operation } from './calls';
import { Empty } from './json';
import { SessionName, SessionRequest } from './session';

export const Ticket = v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/));

/** What the supervisor tells a caller that named a ticket. */
export const StartEvent = v.variant('kind', [
  v.object({ kind: v.literal('login-needed') }),
  v.object({ kind: v.literal('notice'), text: v.string() }),
]);
export type StartEvent = v.InferOutput<typeof StartEvent>;

/** From a starter. After the reply the connection turns round, and the supervisor makes one call on it. */
export const offerStart = operation('offer-start', v.object({ ticket: Ticket }), Empty);

/** From a client: no starter will come, so the supervisor has to do without. */
export const noStarter = operation('no-starter', v.object({ ticket: Ticket, why: v.string() }), Empty);

export const Job = v.variant('kind', [
  v.object({ kind: v.literal('session'), request: SessionRequest, name: SessionName }),
  /** The daemon finds the `Login` among its orders, as `login`. */
  v.object({ kind: v.literal('daemon'), name: v.picklist(['courier']), orders: v.record(v.string(), v.unknown()) }),
]);
export type Job = v.InferOutput<typeof Job>;

export const start = operation(
  'start',
  v.object({ job: Job, logoutKills: v.boolean() }),
  v.object({ warnings: v.array(v.string()) }),
);

/** Names a login together with the variables that were sent on its channel. */
export const LoginKey = v.pipe(v.string(), v.regex(/^[0-9a-f]{1,64}$/));

/** A supervisor keeps one standby for each of so many keys. */
export const MAX_STANDBYS = 8;

/** From a courier that has done its job. After the reply the connection turns round, for one `wake-standby`. */
export const offerStandby = operation('offer-standby', v.object({ loginKey: LoginKey }), Empty);

/** To a standby, which refuses if a fresh login would differ from its own. Otherwise it is a starter from then on. */
export const wakeStandby = operation('wake-standby', v.object({ ageMs: v.number() }), Empty);

/** From a tunnel: a standby of this login is to be the ticket's starter. Later ones are kept while the carrier lasts. */
export const takeStandby = operation(
  'take-standby',
  v.object({ ticket: Ticket, loginKey: LoginKey, ageMs: v.number() }),
  v.object({ taken: v.boolean() }),
);

/** To a relay, where the server allows no second channel: runs the starter, and carries what it prints. */
export const runStarter = operation('run-starter', v.object({ words: v.array(v.string()) }), Empty);

/** A starter prints one line that begins with its ticket: one of these words, and a name for any change. */
export const STARTER_SAYS = { offered: 'offered', stale: 'stale', astray: 'astray' } as const;

/** What a tunnel tells a starter, in words that no login shell changes. */
export interface StarterOrders {
  ticket: string;
  /** How long ago the login was made. Without it, the starter does not ask whether the login is stale. */
  ageMs?: number;
  /** A change that the starter is to warn of, instead of reporting it. */
  warnOf?: string;
  /** A difference that a new login did not cure, so that ssh has it too. */
  overlook?: string;
  /** The TERM that ssh_config sets. */
  term?: string;
  /** Lets a courier stand by for the next job under this key. */
  loginKey?: string;
  /** The supervisor's node, if the login may have reached another. There the starter says `astray`. */
  node?: string;
}

export function starterWords({ ticket, ...more }: StarterOrders): string[] {
  return [ticket, ...Object.entries(more).flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`))];
}

export function parseStarterWords([ticket = '', ...more]: readonly string[]): StarterOrders {
  const value = (key: string): string | undefined =>
    more.find((word) => word.startsWith(`${key}=`))?.slice(key.length + 1);
  const age = value('ageMs');
  return {
    ticket,
    ageMs: age === undefined ? undefined : Number(age),
    warnOf: value('warnOf'),
    overlook: value('overlook'),
    term: value('term'),
    loginKey: value('loginKey'),
    node: value('node'),
  };
}
