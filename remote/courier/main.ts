// A courier is the host's end of one transfer or one set of forwards. It is a process of its own so that
// the supervisor can die or be upgraded without breaking them.
import * as v from 'valibot';
import { now, sleep } from '../../src/clock';
import { runDaemon } from '../../src/daemon/orders';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { HawserError, ignore } from '../../src/errors';
import { Places } from '../../src/state/paths';
import { Acceptor } from '../../src/stream/acceptor';
import type { ResumableStream } from '../../src/stream/resumable';
import { DirectorySink } from '../../src/transfer/directory-sink';
import { asWritten } from '../../src/transfer/paths';
import { receiveFiles } from '../../src/transfer/receiver';
import { Report } from '../../src/transfer/report';
import { sendFiles } from '../../src/transfer/sender';
import { walk } from '../../src/transfer/walk';
import { route, serve, streamRoute } from '../../src/wire/calls';
import * as courier from '../../src/wire/courier';
import { openHostLog } from '../state/host-log';
import { Ports } from './ports';

const UNCLAIMED_MS = 10 * 60_000;
const PROBE_MS = 1500;
/** Whoever asks does not wait much longer. */
const MAX_PROBE_MS = 2700;

function leave(): void {
  setTimeout(() => process.exit(0), 100);
}

/** Checks the job before the stream is accepted, so that a bad one is an ordinary error on the laptop. */
function prepare(job: courier.Job, totals: boolean): (stream: ResumableStream) => Promise<void> {
  if (job.kind === 'partner') throw new HawserError('a courier is no partner', 'protocol');
  if (job.kind === 'receive') {
    const sink = new DirectorySink(asWritten(job.directory), {
      overwrite: job.overwrite ? true : 'ask-sender',
      widenDirectories: job.overwrite,
    });
    return (stream) => receiveFiles(stream, sink, new Report());
  }
  const source = { path: Buffer.from(asWritten(job.path)), name: Buffer.from(job.name) };
  return (stream) => sendFiles(stream, { items: () => walk([source], job.recursive), totals }, new Report());
}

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

void runDaemon(v.object({ dir: v.string(), socket: v.string() }), async ({ dir, socket: name }) => {
  const places = new Places(dir);
  openHostLog(places);
  const acceptor = new Acceptor({ streams: 1, parked: 1 });
  const unclaimed = setTimeout(leave, UNCLAIMED_MS);
  let current: ResumableStream | undefined;
  let ports: Ports | undefined;
  const adopt = (stream: ResumableStream): ResumableStream => {
    clearTimeout(unclaimed);
    current = stream.once('close', leave);
    return stream;
  };

  const routes = [
    acceptor.abandonRoute,
    streamRoute(courier.ports, (opening, accept) => {
      acceptor.take(
        opening,
        () => accept({}),
        (stream) => {
          ports = new Ports(adopt(stream), places.socketDir);
        },
      );
    }),
    streamRoute(courier.transfer, (request, accept) => {
      try {
        const work = current ? undefined : prepare(request.job, request.totals);
        acceptor.take(
          request,
          () => accept({ totals: false }),
          (stream) => work?.(adopt(stream)).catch(ignore),
        );
      } finally {
        if (!current) leave();
      }
    }),
    route(courier.release, async ({ endpoint, awayMs, dryRun }) => {
      if (endpoint && !ports?.listensOn(endpoint)) return {};
      if (awayMs !== undefined && !(await isAway(current, awayMs))) return {};
      if (!dryRun && endpoint) ports?.stopListening(endpoint);
      if (!dryRun && (!endpoint || ports?.idle)) leave();
      return { released: name };
    }),
  ];
  const socket = await OwnedSocket.claim(places.socket(name), (connection) => serve(connection, routes));
  process.on('exit', () => socket?.close());
});
