import { deferred, now, sleep, within } from '../../src/clock';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import type { Places } from '../../src/state/paths';
import { Acceptor } from '../../src/stream/acceptor';
import type { ResumableStream } from '../../src/stream/resumable';
import { closed } from '../../src/stream/splice';
import { type Operation, type Route, route, serve, streamRoute } from '../../src/wire/calls';
import { copyIn, copyOut } from '../../src/wire/copy';
import * as courier from '../../src/wire/courier';
import { run } from '../../src/wire/run';
import type { Opening } from '../../src/wire/streams';
import type { Login } from '../starter/login';
import { Ports } from './ports';
import { serveRun } from './run';
import { prepareCopyIn, prepareCopyOut, prepareTransfer, type Work } from './transfers';

const UNCLAIMED_MS = 10 * 60_000;
/** How long a job may take to end after its stream has. */
const WIND_UP_MS = 5000;
const PROBE_MS = 1500;
/** Whoever asks does not wait much longer. */
const MAX_PROBE_MS = 2700;

/** A laptop that is busy owes answers all the time, and one that is reconnecting has no wire. Only silence counts. */
async function isAway(stream: ResumableStream | undefined, awayMs: number): Promise<boolean> {
  if (!stream) return false;
  const { heardAt } = stream;
  const probeMs = Math.min(MAX_PROBE_MS, PROBE_MS + 2 * (stream.roundTripMs ?? 0));
  stream.ping();
  for (const since = now(); stream.heardAt === heardAt && now() - since < probeMs; ) await sleep(50);
  await new Promise(setImmediate);
  return stream.heardAt === heardAt && now() - heardAt >= awayMs;
}

export interface Job {
  /** Resolves true if the job has left nothing behind in this process, which can then take another. */
  ended: Promise<boolean>;
}

/** Resolves once the socket listens. */
export async function openJob(places: Places, name: string, login: Login): Promise<Job> {
  const ending = deferred<boolean>();
  const over = new AbortController();
  const leave = (): void => ending.resolve(false);
  const acceptor = new Acceptor({ streams: 1, parked: 1 });
  const unclaimed = setTimeout(leave, UNCLAIMED_MS);
  let current: ResumableStream | undefined;
  let ports: Ports | undefined;
  const adopt = (stream: ResumableStream): ResumableStream => {
    clearTimeout(unclaimed);
    current = stream;
    return stream;
  };

  /** A socket serves one job. Later calls resume its stream, and get the same answer. */
  const jobRoute = <Args, Request extends Opening, Reply>(
    op: Operation<Args, Request, Reply>,
    prepare: (request: Request) => Work<NoInfer<Reply>>,
  ): Route => {
    let work: Work<Reply> | undefined;
    return streamRoute(op, (request, accept) => {
      try {
        work ??= prepare(request);
        const job = work;
        acceptor.take(
          request,
          () => accept(job.reply),
          async (stream) => {
            const done = Promise.resolve(job.run(adopt(stream))).then(
              () => ports === undefined,
              () => false,
            );
            await closed(stream);
            ending.resolve((await within(WIND_UP_MS, done)) === true);
          },
        );
      } finally {
        if (!current) leave();
      }
    });
  };
  const servePorts = (stream: ResumableStream): void => {
    ports = new Ports(stream, places.socketDir);
  };

  const routes = [
    acceptor.abandonRoute,
    jobRoute(courier.ports, () => ({ reply: {}, run: servePorts })),
    jobRoute(courier.transfer, prepareTransfer),
    jobRoute(copyIn, prepareCopyIn),
    jobRoute(copyOut, prepareCopyOut),
    jobRoute(run, ({ job }) => ({
      reply: {},
      run: (stream) => serveRun(stream, job, { places, name, login, over: over.signal }),
    })),
    route(courier.release, async ({ endpoint, awayMs, dryRun }) => {
      if (endpoint && !ports?.listensOn(endpoint)) return {};
      if (awayMs !== undefined && !(await isAway(current, awayMs))) return {};
      if (!dryRun && endpoint) ports?.stopListening(endpoint);
      // A laptop that was not told would dial again, and so bring back a supervisor that has just been stopped.
      if (!dryRun && !endpoint && ports) current?.destroy();
      if (!dryRun && (!endpoint || ports?.idle)) leave();
      return { released: name };
    }),
  ];
  const socket = await OwnedSocket.claim(places.socket(name), (connection) => serve(connection, routes));
  if (!socket) leave();
  const end = (): void => {
    over.abort();
    socket?.close();
  };
  process.on('exit', end).on('SIGTERM', leave);
  const ended = ending.promise.then((clean) => {
    if (!clean) return false;
    process.off('exit', end).off('SIGTERM', leave);
    end();
    return true;
  });
  return { ended };
}
