import { dirname, join } from 'node:path';
import { perform, receiveTask, sendTask, type Task, type TransferOptions } from '../../src/cli/transfer-task';
import { after, deferred, now } from '../../src/clock';
import { ask } from '../../src/daemon/ask';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { HawserError, ignore } from '../../src/errors';
import { randomId } from '../../src/state/ids';
import { Acceptor } from '../../src/stream/acceptor';
import type { ResumableStream } from '../../src/stream/resumable';
import { route, serve, streamRoute } from '../../src/wire/calls';
import * as courier from '../../src/wire/courier';
import * as keeper from '../../src/wire/keeper';
import { sessionSocket } from './laptop';

/** A partner that has been away this long may be replaced, as after a reboot of the laptop. */
const REPLACEABLE_MS = 3000;

/** `send` or `receive` inside a session: waits on a socket of its own, where the laptop's command finds it. */
async function awaitPartner(task: Task, timeoutMs: number | undefined): Promise<number> {
  const name = `offer-${randomId(6)}.sock`;
  const session = (await ask(sessionSocket(), keeper.status, {}, 5000))?.name ?? '';
  const acceptor = new Acceptor({ streams: 1, parked: 2 });
  const outcome = deferred<void>();
  const partner = task.role === 'send' ? 'receive' : 'send';
  const giveUp = (): void => outcome.reject(new HawserError(`no \`hawser ${partner}\` on the laptop came in time`));
  const cancelTimeout = timeoutMs === undefined ? ignore : after(timeoutMs, giveUp);
  let current: ResumableStream | undefined;
  const available = (): boolean =>
    !current || (task.repeatable && !current.connected && now() - current.heardAt > REPLACEABLE_MS);

  const begin = (stream: ResumableStream, totals: boolean): void => {
    cancelTimeout();
    current?.destroy();
    current = stream;
    perform(task, stream, totals, timeoutMs).then(
      outcome.resolve,
      (error) => current === stream && outcome.reject(error),
    );
  };
  const routes = [
    acceptor.abandonRoute,
    route(courier.describe, () =>
      available() ? { offer: { socket: name, role: task.role, session, summary: task.summary } } : {},
    ),
    streamRoute(courier.transfer, (request, accept) => {
      if (!acceptor.knows(request) && !available())
        throw new HawserError('another command has paired with it', 'exists');
      acceptor.take(
        request,
        () => accept({ totals: task.progress.shown }),
        (stream) => begin(stream, request.totals),
      );
    }),
  ];
  const socket = await OwnedSocket.claim(join(dirname(sessionSocket()), name), (connection) =>
    serve(connection, routes),
  );
  task.progress.waitingFor = `\`hawser ${partner}\` on the laptop`;
  task.progress.begin();
  try {
    await outcome.promise;
    return task.progress.conclude(task.role === 'send' ? 'sent' : 'received');
  } finally {
    task.progress.stop();
    socket?.close();
  }
}

export function send(paths: string[], options: TransferOptions): Promise<number> {
  return awaitPartner(sendTask(paths, options), options.timeout);
}

export function receive(directory: string | undefined, options: TransferOptions): Promise<number> {
  return awaitPartner(receiveTask(directory, options, { trusted: true }), options.timeout);
}
