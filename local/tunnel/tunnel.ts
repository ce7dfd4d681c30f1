import { dirname } from 'node:path';
import type { Duplex } from 'node:stream';
import type * as v from 'valibot';
import { onAbort } from '../../src/abort';
import { within } from '../../src/clock';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { prepareForKeys } from '../../src/daemon/tiering';
import { ownVariables } from '../../src/daemon/variables';
import { causeOf, HawserError, ignore } from '../../src/errors';
import type { Forward } from '../../src/forward/spec';
import { Host } from '../../src/host/host';
import { ownBuild, supersedes } from '../../src/state/build';
import { lookOnChange } from '../../src/state/directory-changes';
import type { Log } from '../../src/state/log';
import type { Places } from '../../src/state/paths';
import { splice } from '../../src/stream/splice';
import { type Caller, callOnce, type Route, route, serve, streamRoute } from '../../src/wire/calls';
import * as supervisor from '../../src/wire/supervisor';
import type { Binding } from '../ssh/agent-protocol';
import { Askpass } from '../ssh/askpass';
import type { SshConfig } from '../ssh/config';
import type { Attempt, Connection } from '../ssh/connection';
import { forwardsOf, listenerAllowed } from '../ssh/forwards';
import { ProgramLog } from '../ssh/program-log';
import { describeRoute, resolveRoute, sshDefaults } from '../ssh/route';
import type { Transport } from '../ssh/transport';
import { Carrier } from './carrier';
import { abandonIfDead } from './dead-clients';
import { DetachedForwards } from './detached-forwards';
import { Link } from './link';
import { Nodes, routeKey } from './nodes';
import * as protocol from './protocol';
import { notedOffers, updateNote } from './registry';
import { hadSessions, noteHasSessions } from './session-counts';
import { Spares } from './spares';
import { StandingForwards } from './standing';
import { Starters } from './starters';

/** A tunnel that nobody has dialled by now was started by a client that has died. */
const UNCLAIMED_MS = 30_000;

/** One host's tunnel: turns connections to its Unix socket into channels of one SSH connection. */
export class Tunnel {
  private readonly link: Link;
  private transport: Transport | undefined;
  private readonly standing: StandingForwards;
  private readonly detached: DetachedForwards;
  private readonly stopping = new AbortController();
  private socket: OwnedSocket | undefined;
  private readonly nodes: Nodes;
  private readonly starters: Starters;
  private readonly spares: Spares;
  private route: SshConfig[] = [];
  private config: SshConfig | undefined;
  private defaults: SshConfig | undefined;
  /** That of the last login. It stays true of the host while the link is down. */
  private binding: Binding | undefined;
  private readonly askpass: Askpass;

  constructor(
    private readonly spec: protocol.TunnelSpec,
    private readonly places: Places,
    private readonly path: string,
    private readonly log: Log,
  ) {
    this.askpass = new Askpass(places, path);
    this.link = new Link(spec.name, spec.heartbeat, (attempt, connection) => this.establish(attempt, connection), log);
    this.nodes = new Nodes(
      spec,
      places,
      () => this.link.waiters.any,
      () => this.stop(),
    );
    this.starters = new Starters(this.link, this.nodes, spec, () => this.config);
    this.spares = new Spares(spec, this.link, (route, attempt) => this.establishSpare(route, attempt), log);
    const dial = (socket: string, signal = this.stopping.signal): Promise<Duplex> =>
      this.link
        .carrierFor({ mode: 'hold', interactive: false, signal, tell: ignore })
        .then((carrier) => carrier.open(socket));
    const dialer = {
      dial: (socket: string, options: { signal?: AbortSignal }) => dial(socket, options.signal),
      runStarter: (ticket: string) => this.starters.run(ticket, ownVariables()),
      nudge: () => this.link.nudge(false),
    };
    this.standing = new StandingForwards(new Host(spec.name, dialer, spec.heartbeat), log);
    this.detached = new DetachedForwards(this.standing.forwarder, places, spec.name);
    this.link.onPointless = () => void this.stop();
    this.link.onConnected = (carrier) => {
      prepareForKeys();
      if (hadSessions(places, spec.name) === undefined) this.countSessions(carrier).catch(ignore);
      this.binding = carrier.connection.binding;
      this.spares.connected(this.route);
      setImmediate(() => this.stand(spec.forwards));
      if (spec.node === undefined) setImmediate(() => this.detached.restore());
    };
  }

  /** Returns false if another tunnel already has the socket. */
  async listen(): Promise<boolean> {
    const routes = this.routes();
    const socket = await OwnedSocket.claim(this.path, (connection) => serve(connection, routes), { polled: false });
    if (!socket) return false;
    this.socket = socket;
    socket.onLost = () => void this.stop();
    const check = (): Promise<void> => socket.check().catch(ignore);
    void lookOnChange(() => dirname(this.path), check, this.stopping.signal);
    updateNote(this.places, this.spec.name, { disconnected: undefined });
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => this.stop());
    process.on('exit', () => this.link.close()).on('exit', () => this.spares.close());
    setInterval(() => this.link.state === 'connecting' && !this.link.waiters.any && this.stop(), UNCLAIMED_MS);
    return true;
  }

  private async establish(attempt: Attempt, spare: Connection | undefined): Promise<Carrier> {
    let connection = spare;
    if (!connection) {
      // Read again each time, because a Match line may choose another way on another network.
      // ssh2 takes a while to load, and does so while ssh reads its config.
      const [hops, defaults, { Transport }] = await Promise.all([
        this.readRoute(attempt),
        this.defaults ?? sshDefaults(),
        import('../ssh/transport'),
      ]);
      this.transport ??= new Transport(this.spec, this.places, this.askpass, notedOffers(this.places, this.spec.name));
      this.route = hops;
      this.config = hops.at(-1);
      this.defaults = defaults;
      attempt.tell({ kind: 'step', text: `connecting to ${describeRoute(hops)}` });
      connection = await this.transport.connect(hops, defaults, attempt);
    }
    return this.nodes.carrier(connection, this.route, attempt);
  }

  /** A spare takes the way of the login in use, and only ever joins a supervisor that runs. */
  private async establishSpare(route: readonly SshConfig[], attempt: Attempt): Promise<Carrier> {
    const { transport, defaults, spec } = this;
    if (!transport || !defaults) throw new HawserError('the host was never reached', 'lost');
    const connection = await transport.connect(route, defaults, attempt);
    const { socketDir } = this.nodes;
    return Carrier.over(connection, { ...spec, noServerStart: true, route: routeKey(route) }, socketDir, attempt);
  }

  private readRoute(attempt: Attempt): Promise<SshConfig[]> {
    const log = new ProgramLog((line, fromSsh) => fromSsh || attempt.show(line));
    const env = { ...process.env, SSH_AUTH_SOCK: attempt.agent };
    attempt.connecting('a Match exec command of ssh_config', { byCommand: true });
    return resolveRoute(this.spec, { env, signal: attempt.signal, onStderr: (text) => log.write(text) }).finally(() =>
      log.end(),
    );
  }

  /** Starts these forwards and those of ssh_config, which sshd's own rules hold for. Resolves with what is wrong. */
  private stand(forwards: readonly Forward[]): Promise<string[]> {
    const { config } = this;
    void this.standing.add(forwards);
    if (!config) return this.standing.add([]);
    return this.standing.add(forwardsOf(config), async (listen) => {
      const { connection } = await this.link.carrierFor({
        mode: 'hold',
        interactive: false,
        signal: this.stopping.signal,
        tell: ignore,
      });
      return listenerAllowed(listen, connection, config);
    });
  }

  private routes(): Route[] {
    const { link } = this;
    return [
      streamRoute(protocol.dial, (request, accept, caller) => this.dial(request, () => accept({}), caller)),
      this.starters.route(),
      this.spares.route(),
      route(protocol.status, () => this.status()),
      route(protocol.answer, ({ id, text }) => {
        link.waiters.answer(id, text);
        return {};
      }),
      route(protocol.askpass, async (prompt, { signal }) => ({ text: await this.askpass.answer(prompt, signal) })),
      route(protocol.binding, () => ({ binding: this.binding })),
      route(protocol.nudge, ({ reconnect }) => {
        link.nudge(reconnect);
        return {};
      }),
      route(protocol.stand, async ({ forwards }) => ({
        problems: [...(await this.stand(forwards)), ...this.standing.remarks.splice(0)],
      })),
      route(protocol.detachForwards, async ({ forwards, cancel }) => {
        this.detached.restore();
        return { descriptions: await (cancel ? this.detached.cancel(forwards) : this.detached.add(forwards)) };
      }),
      route(protocol.stop, async () => {
        await this.stop();
        return {};
      }),
    ];
  }

  private async dial(
    request: v.InferOutput<typeof protocol.dial.request>,
    accept: () => Duplex,
    caller: Caller,
  ): Promise<void> {
    const { socket, mode, interactive, build, agent, owner } = request;
    caller.tell({ kind: 'spec', spec: this.spec });
    if (mode !== 'passive' && supersedes(build, ownBuild())) {
      this.log.info(`${this.spec.name}: the tunnel makes way for hawser ${build.version}`);
      await this.stop();
    }
    if (this.stopping.signal.aborted) throw new HawserError('the tunnel is stopping', 'lost');
    if (agent && mode === 'now') this.link.agent = agent;
    if (owner) onAbort([caller.signal], () => void abandonIfDead(this.link, socket, owner));
    const carrier = await this.link.carrierFor({ mode, interactive, signal: caller.signal, tell: caller.tell });
    const channel = await carrier.open(socket);
    splice(accept(), channel);
  }

  private async countSessions(carrier: Carrier): Promise<void> {
    const { sessions } = await callOnce(await carrier.open(supervisor.SUPERVISOR_SOCKET), supervisor.list, {});
    const { name } = this.spec;
    if (hadSessions(this.places, name) === undefined) noteHasSessions(this.places, name, sessions.length > 0);
  }

  private status(): protocol.TunnelStatus {
    const { carrier, state, failure } = this.link;
    return {
      name: this.spec.name,
      destination: this.spec.destination,
      transport: carrier?.connection.transport ?? null,
      channels: carrier ? (carrier.forwarding ? 'forwarding' : 'exec') : null,
      state,
      roundTripMs: carrier?.roundTripMs === undefined ? null : Math.round(carrier.roundTripMs * 10) / 10,
      error: failure ? causeOf(failure) : null,
      pid: process.pid,
      version: ownBuild().version,
      socket: this.path,
      forwards: this.standing.descriptions,
      agent: this.config?.agent(undefined) ?? null,
      because: this.transport?.choice?.because ?? null,
      unhonoured: this.transport?.choice?.unhonoured ?? [],
    };
  }

  private async stop(): Promise<void> {
    this.stopping.abort();
    this.socket?.close();
    await within(500, this.standing.close());
    this.link.close();
    setTimeout(() => process.exit(0), 20);
  }
}
