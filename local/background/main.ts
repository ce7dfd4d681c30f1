import * as v from 'valibot';
import { runDaemon } from '../../src/daemon/orders';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { causeOf } from '../../src/errors';
import { route, serve } from '../../src/wire/calls';
import { configText, lend, watchNotices } from '../core/background';
import { Laptop } from '../core/laptop';
import { notifyDesktop } from '../services/desktop-notice';
import { lendToSession } from '../services/detached-agent';
import { NoticeWatcher, type Shown } from '../services/notices';

/** It leaves when it has had nothing to do at two looks in a row. */
const LOOK_MS = 10_000;

const loans = new Map<string, AbortController>();
let notices: { config: string; watcher: NoticeWatcher; stop: AbortController } | undefined;
let idleLooks = 0;

function watch(laptop: Laptop): void {
  const config = configText(laptop);
  if (notices?.config === config) return;
  const show = async ({ title, text, first }: Shown, host: string): Promise<void> => {
    // No command tells this process of a config that has stopped asking for desktop notices.
    const current = await Laptop.load(laptop.flags).catch(() => laptop);
    if (current.settings(host).notify !== 'desktop') watch(current);
    else if (first) await notifyDesktop(title, text).catch((error) => laptop.log(host).warn(causeOf(error)));
  };
  const stop = new AbortController();
  notices?.stop.abort();
  notices = { config, watcher: new NoticeWatcher(laptop, 'desktop', show, stop.signal), stop };
  void notices.watcher.run();
}

const routes = [
  route(lend, async ({ flags, spec, id, name, socket }) => {
    const stop = new AbortController();
    const earlier = loans.get(id);
    const forget = (): unknown => loans.get(id) === stop && loans.delete(id);
    loans.set(id, stop);
    const laptop = await Laptop.load({ ...flags, forwardAgent: true }, undefined, stop.signal);
    await lendToSession(laptop, laptop.host(spec.name, spec), { id, name }, socket, forget)
      .catch((error) => {
        forget();
        throw error;
      })
      .finally(() => earlier?.abort());
    return {};
  }),
  route(watchNotices, async ({ flags, config }) => {
    idleLooks = 0;
    if (notices?.config !== config) watch(await Laptop.load(flags));
    return {};
  }),
];

void runDaemon(v.object({ path: v.string() }), async ({ path }) => {
  const socket = await OwnedSocket.claim(path, (connection) => serve(connection, routes));
  if (!socket) return void setImmediate(() => process.exit(0));
  socket.onLost = () => loans.size === 0 && process.exit(0);
  process.on('exit', () => socket.close()).on('SIGTERM', () => process.exit(0));
  setInterval(() => {
    idleLooks = loans.size > 0 || notices?.watcher.busy ? 0 : idleLooks + 1;
    if (idleLooks > 1) process.exit(0);
  }, LOOK_MS);
});
