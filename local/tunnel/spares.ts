// Further logins to a host whose link loses packets. Streams repeat their small writes on them.
import type { Duplex } from 'node:stream';
import { now, sleep } from '../../src/clock';
import { causeOf, codeOf, HawserError, ignore } from '../../src/errors';
import type { Log } from '../../src/state/log';
import { splice } from '../../src/stream/splice';
import { type Route, streamRoute } from '../../src/wire/calls';
import type { SshConfig } from '../ssh/config';
import type { Attempt } from '../ssh/connection';
import { hasControlMaster } from '../ssh/needs';
import type { RunningAttempt } from './attempt';
import type { Carrier } from './carrier';
import type { Link } from './link';
import { Liveness } from './liveness';
import { dialSpare, type TunnelSpec } from './protocol';

const CHECK_MS = 1000;
const UNUSED_MS = 10_000;
/** A login that is broken off may count against the laptop at the server, so a slow one gets plenty of time. */
const LOGIN_MS = 90_000;
/** A server that took this much longer than the link explains may have been waiting for a push to be approved. */
const APPROVAL_MS = 1500;
/** A longer one is a lost packet. */
const MAX_ROUND_TRIP_MS = 300;
/** A login's work comes first, and it may add a key to the agent. */
const SETTLE_MS = 300;

/** What is known of the login that the tunnel uses. */
export interface LoginFacts {
  /** A question was put, a key touched, or the server was able to ask for something. */
  attended: boolean;
  /** The longest that the server took over an answer, in the quickest login so far. */
  slowestMs: number;
  roundTripMs: number;
  byCommand: boolean;
  sharesMaster: boolean;
  credentialsChanged: boolean;
}

/** Why a spare login might trouble someone or fail, if it might. */
export function objectionToSpares(login: LoginFacts): string | undefined {
  if (login.attended) return 'the login may need a person';
  if (login.slowestMs > APPROVAL_MS + 4 * login.roundTripMs) return 'the login may have waited for an approval';
  if (login.byCommand) return 'a ProxyCommand may ask for a sign-in';
  if (login.sharesMaster) return 'a ControlMaster would carry them all on one connection';
  return login.credentialsChanged ? 'the keys have changed since the login' : undefined;
}

interface Spare {
  carrier: Promise<Carrier>;
  channels: number;
  usedAt: number;
  stop(): void;
}

async function credentials(route: readonly SshConfig[], agent: string | undefined): Promise<string> {
  return (await import('../ssh/credentials')).credentialsDigest(route, agent);
}

export class Spares {
  private readonly spares = new Map<number, Spare>();
  private login: { attempt: RunningAttempt; route: readonly SshConfig[]; credentials?: Promise<string> } | undefined;
  private slowestMs = Number.POSITIVE_INFINITY;
  /** Set when a spare login has gone wrong. There is no other until the tunnel has logged in again. */
  private failure: string | undefined;
  /** Spares log in one at a time, so that what goes wrong does so once. */
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly spec: TunnelSpec,
    private readonly link: Link,
    private readonly establish: (route: readonly SshConfig[], attempt: Attempt) => Promise<Carrier>,
    private readonly log: Log,
  ) {}

  route(): Route {
    return streamRoute(dialSpare, async ({ socket, spare }, accept) => {
      const channel = await this.open(spare, socket);
      splice(accept({}), channel);
    });
  }

  /** Call this whenever the tunnel has connected. */
  connected(route: readonly SshConfig[]): void {
    const attempt = this.link.last;
    if (!attempt || attempt === this.login?.attempt || this.spec.maxConnections === 1) return;
    this.login = { attempt, route };
    this.failure = undefined;
    this.slowestMs = Math.min(this.slowestMs, attempt.slowestLoginMs);
    if (attempt.attended) return;
    this.login.credentials = sleep(SETTLE_MS)
      .then(() => credentials(route, attempt.agent))
      .catch(causeOf);
  }

  /** A connection to one of the host's sockets, over the spare with that number. */
  private async open(number: number, socket: string): Promise<Duplex> {
    if (number >= this.spec.maxConnections) throw new HawserError('max-connections allows no more', 'refused');
    const spare = this.spares.get(number) ?? this.add(number);
    const release = (): unknown => Object.assign(spare, { channels: spare.channels - 1, usedAt: now() });
    spare.channels++;
    try {
      return (await (await spare.carrier).open(socket)).once('close', release);
    } catch (error) {
      release();
      throw error;
    }
  }

  close(): void {
    for (const spare of this.spares.values()) spare.stop();
  }

  private add(number: number): Spare {
    const stopped = new AbortController();
    const stop = (): void => {
      if (this.spares.get(number) === spare) this.spares.delete(number);
      stopped.abort();
    };
    const carrier = this.queue.then(() => this.logIn(stopped.signal));
    const spare: Spare = { carrier, channels: 0, usedAt: now(), stop };
    this.spares.set(number, spare);
    this.queue = carrier.then((ready) => this.watch(spare, ready, stopped.signal), stop);
    return spare;
  }

  private async objection(): Promise<string | undefined> {
    const { login, link } = this;
    if (!login || link.state !== 'connected') return 'the host is not connected';
    const { attempt, route } = login;
    const { attended } = attempt;
    return objectionToSpares({
      attended,
      slowestMs: this.slowestMs,
      roundTripMs: Math.min(MAX_ROUND_TRIP_MS, link.carrier?.roundTripMs ?? 0),
      byCommand: route.some((config) => config.get('proxycommand') !== undefined),
      sharesMaster: (await Promise.all(route.map(hasControlMaster))).includes(true),
      credentialsChanged: !attended && (await login.credentials) !== (await credentials(route, attempt.agent)),
    });
  }

  private async logIn(stopped: AbortSignal): Promise<Carrier> {
    const objection = this.failure ?? (await this.objection());
    const { login, spec } = this;
    if (objection || !login || stopped.aborted) {
      this.log.debug(`${spec.name}: no spare connection, because ${objection}`);
      throw new HawserError(objection ?? 'the tunnel stops', this.link.state === 'connected' ? 'refused' : 'lost');
    }
    const attempt = this.link.unattendedAttempt({ agent: login.attempt.agent, onPerson: ignore, onOverdue: ignore });
    const late = (): void => attempt.fail(new HawserError('the spare login took too long', 'unreachable'));
    const timer = setTimeout(late, LOGIN_MS);
    stopped.addEventListener('abort', late);
    try {
      const carrier = await attempt.run(async (running) => {
        const reached = await this.establish(login.route, running);
        const wanted = this.link.carrier?.identity.node ?? reached.identity.node;
        if (reached.identity.node !== wanted) throw new HawserError('it reached another node');
        return reached;
      });
      if (attempt.attended) this.failure = 'a spare login may have needed a person';
      this.log.info(`${spec.name}: the link loses packets, so a spare connection was opened`);
      return carrier;
    } catch (error) {
      const passing = ['lost', 'unreachable'].includes(codeOf(error) ?? '') && !attempt.attended;
      if (!passing) this.failure = `a spare login failed: ${causeOf(error)}`;
      throw new HawserError(causeOf(error), 'refused');
    } finally {
      clearTimeout(timer);
    }
  }

  private watch(spare: Spare, carrier: Carrier, stopped: AbortSignal): void {
    const liveness = new Liveness(this.spec.heartbeat, now());
    let bytesHeard = 0;
    const timer = setInterval(() => {
      if (carrier.connection.bytesHeard !== bytesHeard) liveness.heard(now());
      bytesHeard = carrier.connection.bytesHeard;
      const health = liveness.health(now());
      if (health === 'quiet') carrier.ping();
      if (health === 'dead' || (spare.channels === 0 && now() - spare.usedAt > UNUSED_MS)) spare.stop();
    }, CHECK_MS);
    const close = (): void => {
      clearInterval(timer);
      carrier.close();
      carrier.connection.close();
    };
    stopped.addEventListener('abort', close);
    if (stopped.aborted) close();
    void carrier.closed.then(spare.stop);
  }
}
