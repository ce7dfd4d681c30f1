import type { Duplex } from 'node:stream';
import { deferred, now } from '../../src/clock';
import { codeOf, HawserError, ignore } from '../../src/errors';
import { ownBuild, supersedes } from '../../src/state/build';
import { randomId } from '../../src/state/ids';
import { Mux } from '../../src/stream/mux';
import { closed } from '../../src/stream/splice';
import { call, callOnce } from '../../src/wire/calls';
import * as supervisor from '../../src/wire/supervisor';
import { bootstrap } from '../install/bootstrap';
import type { Attempt, Connection } from '../ssh/connection';
import type { TunnelSpec } from './protocol';

const HELLO_MS = 15_000;
/** A connection outlives its carrier when the supervisor is replaced. */
const loginTimes = new WeakMap<Connection, number>();

/** A working path to a host's supervisor, and through it or beside it to the host's other sockets. */
export class Carrier {
  private readonly mux: Mux;
  private readonly evictions = new Set<() => void>();
  private pingedAt: number | undefined;
  /** By the wall clock, which also runs while the laptop sleeps. */
  readonly loggedInAt: number;
  roundTripMs: number | undefined;
  /** The supervisor was stopped on purpose. */
  dismissed = false;
  /** The supervisor was found where it last listened, which every container with that home volume can reach. */
  remembered = false;
  readonly closed: Promise<void>;

  private constructor(
    readonly connection: Connection,
    private readonly stream: Duplex,
    readonly identity: supervisor.Identity,
    /** Sockets are reached by SSH's own forwarding. Otherwise all rides the one exec channel, whatever MaxSessions is. */
    readonly forwarding: boolean,
    /** Where the relay listens, if it carries this. */
    readonly relaySocket = '',
  ) {
    this.loggedInAt = loginTimes.get(connection) ?? Date.now();
    this.mux = new Mux(stream, 'dialer');
    this.closed = closed(stream);
    this.mux.onPong = () => {
      if (this.pingedAt !== undefined) this.roundTripMs = now() - this.pingedAt;
      this.pingedAt = undefined;
    };
    callOnce(this.mux.open(), supervisor.farewell, {}).then(() => {
      this.dismissed = true;
    }, ignore);
    this.ping();
  }

  /** `knownDir` is where the supervisor listened last time. */
  static async over(
    connection: Connection,
    spec: TunnelSpec & { route: string },
    knownDir: string | undefined,
    attempt: Attempt,
  ): Promise<Carrier> {
    if (!loginTimes.has(connection)) loginTimes.set(connection, Date.now());
    const { route } = spec;
    const forwarded = async (directory: string): Promise<Carrier | undefined> => {
      attempt.expect(spec.name, HELLO_MS);
      const stream = await connection.socket?.(`${directory}/${supervisor.SUPERVISOR_SOCKET}`).catch(() => undefined);
      const identity = stream && (await call(stream, supervisor.carry, { route }).catch(() => undefined));
      if (stream && identity && (spec.noServerStart || !supersedes(ownBuild(), identity.build)))
        return new Carrier(connection, stream, identity, true);
      stream?.destroy();
      return undefined;
    };
    const trying = knownDir === undefined ? undefined : forwarded(knownDir);
    // Needed or not, because sshd turns Nagle's algorithm off only once a command has run, and the screen would wait.
    const shell = connection.shell(attempt);
    shell.catch(ignore);
    const quick = await trying;
    if (quick) {
      quick.remembered = true;
      shell.then(({ stream }) => stream.resume().end(), ignore);
      return quick;
    }

    attempt.expect(spec.name, HELLO_MS);
    const relay = { socket: `relay-${randomId(6)}.sock`, mayStart: !spec.noServerStart };
    const stream = await bootstrap(await shell, spec.name, relay, attempt);
    attempt.expect(spec.name, HELLO_MS);
    const identity = await call(stream, supervisor.carry, { route });
    const direct = await forwarded(identity.socketDir);
    if (direct) stream.destroy();
    return direct ?? new Carrier(connection, stream, identity, false, relay.socket);
  }

  /** A connection to one of the host's sockets. */
  async open(socket: string): Promise<Duplex> {
    const evicted = deferred<never>();
    const opening = this.openChannel(socket);
    const evict = (): void => {
      evicted.reject(new HawserError('the connection does not answer', 'lost'));
      opening.then((channel) => channel.destroy(), ignore);
    };
    this.evictions.add(evict);
    opening.then(closed, ignore).then(() => this.evictions.delete(evict));
    return Promise.race([opening, evicted.promise]);
  }

  /** Cuts every channel and keeps the connection. Their clients dial again, and so hear what a new login has to say. */
  evictClients(): void {
    for (const evict of this.evictions) evict();
    this.evictions.clear();
  }

  private async openChannel(socket: string): Promise<Duplex> {
    if (socket === supervisor.SUPERVISOR_SOCKET) return this.mux.open();
    if (this.forwarding && this.connection.socket) {
      try {
        return await this.connection.socket(`${this.identity.socketDir}/${socket}`);
      } catch (error) {
        // sshd does not say why it failed, and the supervisor does.
        if (codeOf(error) === 'lost') throw error;
      }
    }
    const channel = this.mux.open();
    await call(channel, supervisor.reach, { socket });
    return channel;
  }

  ping(): void {
    if (this.pingedAt !== undefined) return;
    this.pingedAt = now();
    this.mux.ping();
  }

  close(): void {
    this.stream.destroy();
  }
}
