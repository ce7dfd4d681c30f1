import { basename } from 'node:path';
import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { deferred } from '../../src/clock';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { connectSocket, isListening } from '../../src/daemon/sockets';
import { attempt, causeOf, HawserError, ignore } from '../../src/errors';
import { ownBuild } from '../../src/state/build';
import { randomId } from '../../src/state/ids';
import type { Log } from '../../src/state/log';
import type { Places } from '../../src/state/paths';
import { Mux } from '../../src/stream/mux';
import { splice } from '../../src/stream/splice';
import { pathsBeginning } from '../../src/transfer/expansion';
import { type Caller, type Route, route, serve, streamRoute } from '../../src/wire/calls';
import { completePath } from '../../src/wire/copy';
import * as courier from '../../src/wire/courier';
import { describeNode, NodeId } from '../../src/wire/nodes';
import { keeperSocketName } from '../../src/wire/session';
import * as supervisor from '../../src/wire/supervisor';
import { hasShims, starterPath, writeShims } from '../starter/shims';
import { askAll } from '../state/peers';
import { FileWatcher } from './file-watcher';
import { examine } from './findings';
import { claimBundle, clean, sweep } from './housekeeping';
import { listenersRoute } from './listeners';
import { HEARTBEAT_MS, Nodes, showLife } from './nodes';
import { Notices } from './notices';
import { missingFile } from './own-files';
import { followRename } from './renaming';
import { Sessions } from './sessions';
import { Standbys } from './standbys';
import { Starters } from './starters';
import { uploadRoutes } from './uploads';

const SWEEP_MS = 10 * 60_000;
/** Time for the last replies to leave. */
const PARTING_MS = 100;
/** sshd can hold the channel of a vanished laptop open for hours. A living tunnel pings far more often than this. */
const SILENT_CARRIER_MS = 30 * 60_000;

/** Creates, lists and finds one user's sessions on one host. It holds nothing that a restart would lose. */
export class Supervisor {
  private readonly sessions: Sessions;
  private readonly starters: Starters;
  private readonly standbys = new Standbys((ticket, courier) => this.starters.offer(ticket, courier));
  private readonly notices: Notices;
  private readonly keepersFiles = new FileWatcher();
  private readonly farewells = new Set<() => void>();
  private socket: OwnedSocket | undefined;

  constructor(
    private readonly places: Places,
    private readonly warnings: string[],
    private readonly log: Log,
  ) {
    this.sessions = new Sessions(places);
    this.notices = new Notices(places);
    this.starters = new Starters(places, () => this.checkFiles('thorough'));
  }

  /** Returns false if another supervisor already has the socket. */
  async listen(path: string): Promise<boolean> {
    const routes = this.routes(new Nodes(this.places));
    this.socket = await OwnedSocket.claim(path, (connection) => serve(connection, routes));
    if (!this.socket) return false;
    this.socket.onLost = () => process.exit(0);
    process.on('exit', () => this.socket?.close());
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => process.exit(0));
    this.writeSupportFiles();
    this.socket.onCheck = () => {
      this.keepersFiles.check();
      this.checkFiles('quick');
      if (!hasShims(this.places)) this.writeSupportFiles();
      followRename(this.places, path).catch(ignore);
    };
    showLife(this.places);
    setInterval(() => showLife(this.places), HEARTBEAT_MS);
    setInterval(() => this.sweep(), SWEEP_MS);
    setTimeout(() => this.sweep(), 500);
    this.log.info(`supervisor ${ownBuild().version} (${ownBuild().id}) listens`);
    return true;
  }

  /** Writes the files that running sessions and other machines count on. */
  private writeSupportFiles(): void {
    claimBundle(this.places);
    attempt(() => writeShims(this.places, this.socket?.path ?? ''));
  }

  /** Without its Node or its bundle it can start nothing. Whoever needs a supervisor next finds or installs them. */
  private checkFiles(look: 'quick' | 'thorough'): void {
    const missing = missingFile(look);
    if (missing !== undefined) {
      this.log.warn(`supervisor makes way for a new one, because ${missing} is gone`);
      process.exit(0);
    }
    if (look === 'thorough') this.writeSupportFiles();
  }

  private routes(nodes: Nodes): Route[] {
    return [
      listenersRoute(this.places),
      ...this.connectionRoutes(),
      ...this.sessionRoutes(nodes),
      ...this.hostRoutes(nodes),
      ...this.starters.routes(),
      this.standbys.offerRoute(),
      ...this.notices.routes(),
      ...uploadRoutes(this.places),
      this.keepersFiles.route(),
    ];
  }

  private sweep(): void {
    sweep(this.places, this.sessions).catch((error) => this.log.warn(`housekeeping failed: ${causeOf(error)}`));
  }

  private identity(): supervisor.Identity {
    const { socketDir, socketDirIsStable: stable } = this.places;
    const node = basename(this.places.dir);
    return {
      build: ownBuild(),
      pid: process.pid,
      capabilities: ['couriers'],
      socketDir,
      stable,
      warnings: this.warnings,
      starter: starterPath(this.places),
      node: v.is(NodeId, node) ? node : undefined,
    };
  }

  private carry(connection: Duplex, nodes: Nodes): void {
    const routes = [...this.routes(nodes), this.standbys.takeRoute(connection)];
    nodes.arrive();
    const silence = setTimeout(() => connection.destroy(), SILENT_CARRIER_MS);
    new Mux(connection, 'acceptor', (channel) => serve(channel, routes));
    connection.on('data', () => silence.refresh()).once('close', () => clearTimeout(silence));
  }

  private connectionRoutes(): Route[] {
    return [
      route(supervisor.hello, () => this.identity()),
      streamRoute(supervisor.carry, (request, accept) =>
        this.carry(accept(this.identity()), new Nodes(this.places, request.route)),
      ),
      streamRoute(supervisor.reach, async ({ socket }, accept) => {
        const target = await connectSocket(this.places.socket(socket));
        splice(accept({}), target);
      }),
      route(supervisor.farewell, async (_, { signal }) => {
        const { promise, resolve } = deferred<void>();
        this.farewells.add(resolve);
        signal.addEventListener('abort', () => this.farewells.delete(resolve));
        await promise;
        return {};
      }),
    ];
  }

  /** Answers with the session, and joins the caller to its keeper if it wants to enter. */
  private async lead(
    session: supervisor.Found,
    enter: supervisor.Entry | undefined,
    accept: (session: supervisor.Found) => Duplex,
  ): Promise<void> {
    if (!enter) {
      accept(session).resume().end();
      return;
    }
    if (session.id === enter.from)
      throw new HawserError(`this terminal is inside session ${session.name}, which cannot be shown in itself`);
    if (enter.shownIn?.includes(session.id))
      throw new HawserError(
        `this terminal is already shown inside session ${session.name}, so that would loop without end; detach to get back to it`,
      );
    const keeper = await connectSocket(this.places.socket(keeperSocketName(session.id))).catch(() =>
      Promise.reject(new HawserError('the keeper has just left', 'lost')),
    );
    if (enter.attaching) this.sessions.noteAttached(session.id);
    splice(accept(session), keeper);
  }

  private sessionRoutes(nodes: Nodes): Route[] {
    const { sessions, starters, warnings } = this;
    return [
      route(supervisor.list, async () => ({ sessions: [...(await sessions.list()), ...nodes.list()] })),
      route(supervisor.status, ({ session }) => nodes.about(session, () => sessions.status(session))),
      streamRoute(supervisor.find, async ({ session, enter }, accept) =>
        this.lead(await nodes.about(session, () => sessions.find(session)), enter, accept),
      ),
      streamRoute(
        supervisor.create,
        async (request, accept, caller) => {
          const found = await starters.serve(request.ticket, caller, (start) => sessions.create(request, start, nodes));
          await this.lead(
            { ...found, warnings: [...new Set([...found.warnings, ...warnings])] },
            request.enter,
            accept,
          );
        },
        { leadsOn: true },
      ),
      route(supervisor.rename, ({ id, name }) => nodes.about({ id }, () => sessions.rename(id, name)).then(() => ({}))),
      route(supervisor.kill, async ({ id }) => {
        await nodes.about({ id }, () => sessions.kill(id));
        setTimeout(() => this.sweep(), 500);
        return { remaining: (await sessions.count()) + nodes.list().length };
      }),
    ];
  }

  /** Gives warnings for the user. A call that is repeated finds its courier running. */
  private startCourier(socket: string, ticket: string | undefined, caller: Caller): Promise<string[]> {
    const { dir } = this.places;
    return this.starters.serve(ticket, caller, async (start) =>
      (await isListening(this.places.socket(socket)))
        ? []
        : start({ kind: 'daemon', name: 'courier', orders: { dir, socket } }),
    );
  }

  private hostRoutes(nodes: Nodes): Route[] {
    const { places, sessions } = this;
    return [
      route(supervisor.courier, async ({ ticket }, caller) => {
        const socket = `courier-${randomId(6)}.sock`;
        await this.startCourier(socket, ticket, caller);
        return { socket };
      }),
      streamRoute(
        supervisor.enterCourier,
        async ({ socket, ticket }, accept, caller) => {
          const warnings = await this.startCourier(socket, ticket, caller);
          const connection = await connectSocket(places.socket(socket));
          splice(accept({ warnings }), connection);
        },
        { leadsOn: true },
      ),
      route(completePath, ({ prefix, base }) => ({ paths: pathsBeginning(prefix, base) })),
      route(supervisor.offers, async () => {
        const answers = await askAll(places.socketDir, 'offer', courier.describe, {});
        return { offers: answers.flatMap(({ offer }) => offer ?? []) };
      }),
      route(describeNode, ({ id }) => ({ node: nodes.describe(id) })),
      route(supervisor.examine, async () => {
        this.checkFiles('thorough');
        return { findings: await examine(places, await sessions.list(), this.warnings) };
      }),
      route(supervisor.clean, async (request) => ({ leftovers: await clean(places, sessions, request) })),
      route(supervisor.stop, async (request) => {
        if ((request.pid ?? process.pid) === process.pid) await this.stop(request.sessions);
        return {};
      }),
    ];
  }

  private async stop(withSessions: boolean): Promise<void> {
    if (withSessions) {
      await this.sessions.killAll();
      await askAll(this.places.socketDir, 'courier', courier.release, {});
      for (const tell of this.farewells) tell();
    }
    this.log.info(withSessions ? 'supervisor stopped with its sessions' : 'supervisor makes way for a newer one');
    this.socket?.close();
    setTimeout(() => process.exit(0), PARTING_MS);
  }
}
