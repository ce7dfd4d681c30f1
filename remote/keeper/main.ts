import type { Socket } from 'node:net';
import { after, deferred } from '../../src/clock';
import { runDaemon } from '../../src/daemon/orders';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { ignore } from '../../src/errors';
import { Places } from '../../src/state/paths';
import { keeperSocketName } from '../../src/wire/session';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import { openHostLog } from '../state/host-log';
import { Records } from '../state/records';
import { EndedSession } from './ended-session';
import { Laptops } from './laptops';
import { LiveSession } from './live-session';
import { News } from './news';
import { agentSocketName, Orders } from './orders';
import { KeeperServer } from './server';
import type { Session } from './session';
import { keepFilesInPlace } from './upkeep';

/** After the end, a client that neither reads nor leaves keeps the keeper no longer than this. */
const LAST_CLIENT_MS = 10 * 60_000;
const UNPOLLED = { polled: false };

/** Exits once the session has ended and its last client has left. */
class Retirement {
  private connections = 0;
  private stayMs: number | undefined;
  private cancel = ignore;
  mustStay: () => boolean = () => false;

  watch(socket: Socket): void {
    this.connections++;
    this.review();
    socket.once('close', () => {
      this.connections--;
      this.review();
    });
  }

  allow(stayMs: number): void {
    this.stayMs = stayMs;
    this.review();
  }

  private review(): void {
    this.cancel();
    if (this.stayMs === undefined) return;
    this.cancel = after(this.stayMs + (this.connections > 0 ? LAST_CLIENT_MS : 0), () => this.leave());
  }

  private leave(): void {
    if (!this.mustStay()) process.exit(0);
    this.cancel = after(SOCKET_CHECK_MS, () => this.leave());
  }
}

async function start(orders: Orders): Promise<void> {
  const places = new Places(orders.dir);
  const log = openHostLog(places);
  const records = new Records(places);
  const retirement = new Retirement();
  const ready = deferred<{ server: KeeperServer; laptops: Laptops }>();

  const socket = await OwnedSocket.claim(
    places.socket(keeperSocketName(orders.id)),
    async (connection) => {
      retirement.watch(connection.on('error', ignore));
      await (await ready.promise).server.accept(connection);
    },
    UNPOLLED,
  );
  if (!socket) return;
  process.on('exit', () => socket.close());

  const sockets: [OwnedSocket, ...OwnedSocket[]] = [socket];
  let session: Session;
  if (orders.kind === 'run') {
    const agent = await OwnedSocket.claim(
      places.socket(agentSocketName(orders.id)),
      async (connection) => {
        await (await ready.promise).laptops.relayAgent(connection);
      },
      UNPOLLED,
    );
    if (agent) sockets.push(agent);
    process.on('exit', () => agent?.close());
    if (orders.airgap) {
      const { startProxy } = await import('../proxy/server');
      const proxyEnv = await startProxy(orders.airgap, async () => (await ready.promise).laptops.open());
      Object.assign(orders.env, proxyEnv);
    }
    session = new LiveSession(orders, records, log, new News(places.socket(SUPERVISOR_SOCKET)));
  } else {
    session = new EndedSession(records, orders.id);
  }
  const laptops = new Laptops(session.audience, orders.kind === 'run' && orders.conduct.awaitsAgent === true);
  ready.resolve({ server: new KeeperServer(session, laptops, () => retirement.allow(0)), laptops });
  retirement.mustStay = () => session.holdsLastOutput;
  void keepFilesInPlace(sockets, { path: records.path(orders.id, 'json'), restore: () => session.maintain() });
  void session.mayExit.then((stayMs) => retirement.allow(stayMs));
  process.on('SIGTERM', () => session.shutDown().then(() => after(100, () => process.exit(0))));
}

void runDaemon(Orders, start);
