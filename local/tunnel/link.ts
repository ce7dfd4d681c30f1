import { networkInterfaces } from 'node:os';
import { now, sleep } from '../../src/clock';
import { causeOf, codeOf, HawserError, ignore, attempt as tryTo } from '../../src/errors';
import type { DialMode } from '../../src/host/dial-mode';
import type { Log } from '../../src/state/log';
import type { Heartbeat } from '../../src/stream/dialer';
import { patienceMs } from '../../src/stream/patience';
import type { Connection } from '../ssh/connection';
import { RunningAttempt, type Surround } from './attempt';
import { Attempts } from './attempts';
import type { Carrier } from './carrier';
import { Liveness, PERSON_GRACE_MS, Stalls, Surroundings } from './liveness';
import type { TunnelEvent } from './protocol';
import { AWAITED_RETRY_MS, FIRST_RETRY_MS, isFinal, isOverdue, modesEndedBy, retryDelayMs } from './redial';
import { type Caller, NobodyToAsk, Waiters } from './waiters';

/** How often the link is looked at while something is pending, and while all is well. */
const TICK_MS = 400;
const IDLE_TICK_MS = 1000;

/** `idle` follows kill-server. `login-needed` and `refused` wait for a person. */
export type LinkState = 'connecting' | 'connected' | 'reconnecting' | 'idle' | 'login-needed' | 'refused';

/** Logs in, or goes on with `connection` if there is one, and reaches the supervisor. */
export type Establish = (attempt: RunningAttempt, connection: Connection | undefined) => Promise<Carrier>;

function localAddresses(): string {
  return Object.values(tryTo(networkInterfaces) ?? {})
    .flatMap((addresses) => addresses?.map(({ address }) => address) ?? [])
    .join();
}

/** Keeps one host connected: watches the carrier, and decides when to dial again and when to wait for a person. */
export class Link {
  private readonly surroundings = new Surroundings(IDLE_TICK_MS);
  private readonly secrets = new Map<string, string>();
  private readonly falseAlarms = new Stalls();
  private liveness: Liveness;
  private nextTick: NodeJS.Timeout | undefined;
  private bytesHeard = 0;
  /** Something was heard or asked since the last tick. */
  private inUse = false;
  private addresses = localAddresses();
  /** A logged-in connection whose supervisor has gone. */
  private spare: Connection | undefined;
  private halted: 'idle' | 'login-needed' | 'refused' | undefined;
  private failures = 0;
  private stalls = 0;
  private failedInCommand = false;
  private dialled = false;
  private retryAt = 0;
  /** The login that is in use. */
  last: RunningAttempt | undefined;
  readonly waiters = new Waiters();
  private readonly attempts = new Attempts();
  /** A login beside a connection that works. */
  private renewal: RunningAttempt | undefined;
  carrier: Carrier | undefined;
  failure: unknown;
  agent = process.env.SSH_AUTH_SOCK;
  onConnected: (carrier: Carrier) => void = ignore;
  /** The host was never reached, and nobody waits for it any more. */
  onPointless: () => void = ignore;

  constructor(
    private readonly name: string,
    private readonly heartbeat: Heartbeat,
    private readonly establish: Establish,
    private readonly log: Log,
  ) {
    this.liveness = new Liveness(heartbeat, now());
    setInterval(() => this.tick(), IDLE_TICK_MS);
  }

  get state(): LinkState {
    if (this.carrier && !this.attempts.current && this.failures === 0) return 'connected';
    return this.halted ?? (this.last ? 'reconnecting' : 'connecting');
  }

  /** Resolves with a carrier as soon as there is one, if the caller's mode lets it wait. */
  async carrierFor(caller: Caller): Promise<Carrier> {
    const { mode, interactive } = caller;
    if (this.carrier && this.state === 'connected') {
      this.probe(patienceMs(this.carrier.roundTripMs));
      return this.carrier;
    }
    if (mode === 'passive')
      throw new HawserError(
        this.failure ? causeOf(this.failure) : `it is ${this.state}`,
        this.halted === 'idle' ? 'idle' : 'unreachable',
      );
    if (mode === 'now' || this.halted === 'idle' || (this.halted === 'login-needed' && interactive))
      this.halted = undefined;
    if (this.halted && (mode !== 'hold' || codeOf(this.failure) === 'host-key')) throw this.failure;
    // Whoever interrupted a first login and now tries again expects its ProxyCommand to start afresh.
    if (!this.last && !this.waiters.any && this.attempts.current?.waitsOn === 'command')
      this.attempts.endAll('nobody waited for it');
    if (this.failure) caller.tell(this.trouble());
    const waiting = this.waiters.add(caller);
    if (mode === 'now' || this.retryAt - now() > AWAITED_RETRY_MS) this.hurry();
    else this.tick();
    return waiting;
  }

  /** Someone is waiting on the link. With `reconnect` they want a new login, even after a refusal. */
  nudge(reconnect: boolean): void {
    if (reconnect) {
      this.halted = undefined;
      this.attempts.endAll('a reconnect was asked for');
      this.drop('a reconnect was asked for');
    }
    this.probe(2 * (this.carrier?.roundTripMs ?? 0) + 100);
    this.hurry();
  }

  /** Changes over to a new login, if one can be had without troubling anyone. Otherwise the old one stays. */
  async renew(): Promise<boolean> {
    if (this.renewal || this.state !== 'connected' || this.last?.neededPerson) return false;
    const giveUp = (): void =>
      this.renewal?.fail(new HawserError('the login needs a person or more time', 'superseded'));
    this.renewal = this.unattendedAttempt({ agent: this.agent, onPerson: giveUp, onOverdue: giveUp });
    const carrier = await this.renewal.run((running) => this.establish(running, undefined)).catch(() => undefined);
    this.renewal = undefined;
    if (carrier) this.adopt(carrier);
    return carrier !== undefined;
  }

  /** A login beside the one in use. It asks nothing and shows nothing. */
  unattendedAttempt(how: Pick<Surround, 'agent' | 'onPerson' | 'onOverdue'>): RunningAttempt {
    return new RunningAttempt({
      history: { last: undefined, failures: 0, stalls: 0, onlyChance: false },
      secrets: this.secrets,
      quiet: true,
      ask: (question) => Promise.reject(new NobodyToAsk(question)),
      tell: ignore,
      onProgress: ignore,
      ...how,
    });
  }

  close(): void {
    this.renewal?.fail(new HawserError('the tunnel stops', 'superseded'));
    this.halted = 'idle';
    this.attempts.endAll('the tunnel stops');
    this.drop('the tunnel stops');
  }

  private probe(graceMs: number): void {
    if (!this.carrier) return;
    const ms = this.last?.neededPerson ? Math.max(graceMs, PERSON_GRACE_MS) : graceMs;
    this.listen();
    this.inUse = true;
    this.liveness.probed(now(), ms);
    this.carrier.ping();
    if (ms < IDLE_TICK_MS) setTimeout(() => this.tick(), ms + 1);
  }

  /** Tries at once, and gives up an attempt that began before the network was back. */
  private hurry(stale = false): void {
    const attempt = this.attempts.current;
    const unanswered =
      (attempt?.waitsOn === 'network' || attempt?.waitsOn === 'greeting') &&
      !attempt.involvesPerson &&
      isOverdue(now() - attempt.dialledAt, this.last?.reachedAfterMs);
    if (attempt && (stale || unanswered)) this.attempts.setAside(attempt);
    this.failures = Math.min(this.failures, 1);
    this.retryAt = 0;
    this.tick();
  }

  private listen(): void {
    const bytes = this.carrier?.connection.bytesHeard ?? 0;
    if (bytes === this.bytesHeard) return;
    this.liveness.heard(now());
    this.inUse = true;
    this.bytesHeard = bytes;
  }

  private tick(): void {
    this.review();
    if (
      this.nextTick ||
      this.halted ||
      (this.state === 'connected' && this.liveness.health(now() + TICK_MS) !== 'suspect')
    )
      return;
    this.nextTick = setTimeout(() => {
      this.nextTick = undefined;
      this.tick();
    }, TICK_MS);
  }

  private review(): void {
    const time = now();
    // Reading the addresses is most of an idle tunnel's work, so between heartbeats it is left out.
    if (this.inUse || this.state !== 'connected') this.addresses = localAddresses();
    this.inUse = false;
    if (this.surroundings.changed(time, Date.now(), this.addresses)) {
      this.log.debug(`${this.name}: the clock or the network changed; probing`);
      this.liveness.woke(time);
      this.probe(2 * (this.carrier?.roundTripMs ?? 0) + 200);
      this.hurry(this.last !== undefined && !this.attempts.current?.involvesPerson);
      return;
    }
    this.listen();
    const health = this.carrier ? this.liveness.health(time) : undefined;
    if (health === 'quiet') this.probe(2 * patienceMs(this.carrier?.roundTripMs));
    if (health === 'dead') this.giveUp();
    if (this.carrier && health === 'fine' && this.state !== 'connected') this.recover(this.carrier);
    const wanted = this.carrier
      ? health === 'suspect' || health === 'dead'
      : this.last !== undefined || this.waiters.any;
    if (wanted && !this.attempts.current && !this.halted && time >= this.retryAt) void this.dial();
  }

  /** The old connection has answered after all. */
  private recover(carrier: Carrier): void {
    this.attempts.endAll('another connection answered');
    this.stalls = 0;
    this.failures = 0;
    this.failure = undefined;
    this.halted = undefined;
    this.waiters.serve(carrier);
  }

  private drop(reason: string): void {
    if (this.carrier) this.log.info(`${this.name}: connection given up: ${reason}`);
    const { carrier, spare } = this;
    this.carrier = undefined;
    this.spare = undefined;
    carrier?.close();
    carrier?.connection.close();
    spare?.close();
  }

  /** Where another login costs a person something, the silent connection is kept in case it answers before they do. */
  private giveUp(): void {
    const costly = this.last?.neededPerson || this.attempts.current?.involvesPerson || this.halted === 'login-needed';
    if (costly) this.carrier?.evictClients();
    else this.drop('no answer to heartbeats');
  }

  /** Resolves once the old connection has had its chance, and its clients are on their way to hear from the new login. */
  private async turnToPerson(signal: AbortSignal): Promise<void> {
    while (this.carrier && this.liveness.mayAnswer(now()) && !signal.aborted) await sleep(100, signal);
    signal.throwIfAborted();
    this.carrier?.evictClients();
  }

  /** A `hurried` attempt had the short time of a reconnect, which is no reason for a command to give up. */
  private overdue(attempt: RunningAttempt, error: HawserError, hurried: boolean): void {
    if (attempt !== this.attempts.current) return;
    const silent = attempt.waitsOn === 'network' || attempt.waitsOn === 'greeting';
    this.attempts.setAside(attempt);
    if (!silent) this.stalls++;
    if (silent || attempt.exclusive) this.fail(error, attempt, silent && hurried ? [] : undefined);
    else this.log.info(`${this.name}: ${error.message.split('; ')[0]}; trying another connection beside it`);
    this.tick();
  }

  private async dial(): Promise<void> {
    const { spare, last, failures, stalls, attempts } = this;
    this.spare = undefined;
    const commandWaits = this.waiters.anyImpatient;
    const attempt: RunningAttempt = new RunningAttempt({
      agent: this.agent,
      history: { last, failures, stalls, onlyChance: !last && this.waiters.impatient, commandWaits },
      secrets: this.secrets,
      quiet: this.dialled,
      ask: (question, signal) =>
        this.turnToPerson(signal).then(() => this.waiters.ask(question, signal, last !== undefined)),
      tell: (event) => this.tell(event),
      onProgress: () => attempts.heard(attempt),
      onPerson: () => this.turnToPerson(attempt.signal).catch(ignore),
      onOverdue: (error) => this.overdue(attempt, error, last !== undefined && !commandWaits),
    });
    this.dialled = true;
    attempts.current = attempt;
    try {
      const carrier = await attempt.run((running) => this.establish(running, spare));
      attempts.remove(attempt);
      if (!spare) this.last = attempt;
      this.adopt(carrier);
    } catch (error) {
      const wasCurrent = attempts.remove(attempt);
      spare?.close();
      if (isFinal(codeOf(error)) || (wasCurrent && !spare && codeOf(error) !== 'superseded')) this.fail(error, attempt);
      this.tick();
    }
  }

  private adopt(carrier: Carrier): void {
    this.drop('a new connection takes over');
    this.carrier = carrier;
    this.liveness = new Liveness(this.heartbeat, now(), this.falseAlarms);
    this.log.info(`${this.name}: connected with ${carrier.connection.transport}`);
    void carrier.closed.then(() => {
      if (this.carrier !== carrier) return;
      this.log.info(`${this.name}: the connection to the supervisor closed`);
      this.carrier = undefined;
      if (carrier.connection.reusable) this.spare = carrier.connection;
      else carrier.connection.close();
      if (carrier.dismissed) this.halted = 'idle';
      // A supervisor that is being replaced needs a moment, and a connection that never lasts must not be a busy loop.
      this.retryAt = Math.max(now(), (this.last?.startedAt ?? 0) + FIRST_RETRY_MS);
      this.tick();
    });
    this.onConnected(carrier);
    this.recover(carrier);
  }

  private fail(cause: unknown, attempt: RunningAttempt, ended?: DialMode[]): void {
    const final = isFinal(codeOf(cause));
    const error =
      final || codeOf(cause) === 'unreachable'
        ? cause
        : new HawserError(`cannot reach ${this.name}: ${causeOf(cause)}`, 'unreachable');
    if (causeOf(error) !== (this.failure && causeOf(this.failure))) this.log.warn(`${this.name}: ${causeOf(error)}`);
    this.failure = error;
    this.failedInCommand = attempt.exclusive;
    this.retryAt = attempt.startedAt + retryDelayMs(this.failures++, this.waiters.any);
    setTimeout(() => this.tick(), Math.max(0, this.retryAt - now()) + 1);
    if (final) this.attempts.endAll('the login was refused');
    if (final) this.halted = error instanceof NobodyToAsk ? 'login-needed' : 'refused';
    if (codeOf(error) === 'host-key') this.drop('the host key is not trusted');
    this.waiters.fail(error, ended ?? modesEndedBy(codeOf(error)));
    this.waiters.tell(this.trouble());
    if (!this.last && !this.waiters.any) this.onPointless();
  }

  private trouble(): TunnelEvent {
    return {
      kind: 'trouble',
      text: causeOf(this.failure),
      refused: this.halted !== undefined,
      byCommand: this.failedInCommand,
    };
  }

  private tell(event: TunnelEvent): void {
    // What a server or a command says may hold a sign-in link, which no log may.
    if (event.kind === 'step' || (event.kind === 'notice' && !event.lasting))
      this.log.debug(`${this.name}: ${event.text}`);
    this.waiters.tell(event);
  }
}
