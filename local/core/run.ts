// One command on a host, as ssh runs it, exactly once and on a stream that outlasts outages.
import type { Duplex, Readable } from 'node:stream';
import { deferred } from '../../src/clock';
import { codeOf, HawserError, ignore } from '../../src/errors';
import type { Destination } from '../../src/forward/spec';
import type { DialedStream } from '../../src/stream/dialer';
import { Mux } from '../../src/stream/mux';
import { closed } from '../../src/stream/splice';
import { onFrames } from '../../src/wire/frames';
import { shedBeyond } from '../../src/wire/host-requests';
import { jsonFrame, parseJson } from '../../src/wire/json';
import { ControlFrame, RunEnding, type RunJob, type RunSignal, run } from '../../src/wire/run';
import { openCourier } from './courier';
import type { Host } from './host';

/** More than the three streams can hold, so that only connections to the agent are ever reset for it. */
const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

export interface Ending {
  /** Null if a signal ended it. */
  code: number | null;
  signal: string | null;
}

export interface Running {
  stdin: Duplex;
  /** Destroying an output closes its pipe on the host. */
  stdout: Readable;
  stderr: Readable;
  /** Resolves when the command has ended and both outputs have been read to their ends, or destroyed. */
  ended: Promise<Ending>;
  /** Whether the host is out of reach right now. */
  inOutage(): boolean;
  /** For input that is not typed by a person, whose keys must not show in the sizes of packets. */
  compressInput(): void;
  signal(name: RunSignal): void;
  /** Gives the command SIGHUP, and leaves it. */
  hangUp(): Promise<void>;
}

function lostIt({ name }: Host, stream: DialedStream): Error {
  if (stream.errored && !['gone', 'expired'].includes(codeOf(stream.errored) ?? '')) return stream.errored;
  return new HawserError(`${name} has lost the command, as in a restart; it was not run again`, 'unreachable');
}

/** A command's job may be settled while its courier is sent for. `onRequest` is given each connection to the agent. */
export async function startCommand(
  host: Host,
  job: Promise<Extract<RunJob, { kind: 'command' }>>,
  onRequest: (channel: Duplex) => void,
): Promise<Running> {
  const [stream] = await openCourier(
    host,
    run,
    job.then((settled) => ({ job: settled })),
  );
  return running(host, stream, onRequest);
}

export async function startConnection(host: Host, to: Destination): Promise<Running> {
  const [stream] = await openCourier(host, run, { job: { kind: 'connection', to } }, false);
  return running(host, stream, (channel) => channel.destroy());
}

async function running(host: Host, stream: DialedStream, onRequest: (channel: Duplex) => void): Promise<Running> {
  const channels: Duplex[] = [];
  const opened = deferred<void>();
  const lost = closed(stream).then(() => Promise.reject(lostIt(host, stream)));
  lost.catch(ignore);
  const mux = new Mux(stream, 'dialer', (channel) => {
    if (channels.length === 4) onRequest(channel);
    else if (channels.push(channel) === 4) opened.resolve();
  });
  shedBeyond(MAX_UNREAD_BYTES, stream, mux);
  await Promise.race([opened.promise, lost]);
  const [stdin, stdout, stderr, control] = channels;
  if (!stdin || !stdout || !stderr || !control) throw new HawserError('the host opened too few channels', 'protocol');

  const ending = deferred<RunEnding>();
  onFrames(control, (type, payload) => type === ControlFrame.ending && ending.resolve(parseJson(RunEnding, payload)));
  const drained = (output: Duplex): Promise<unknown> =>
    new Promise((done, fail) => {
      if (output.readableEnded) done(undefined);
      output.once('end', done).once('close', () => (stream.destroyed ? fail(lostIt(host, stream)) : done(undefined)));
    });
  const finished = Promise.all([Promise.race([ending.promise, lost]), drained(stdout), drained(stderr)]);
  const ended = finished
    .then(([{ code = null, signal = null, error }]) => {
      if (error === undefined) return { code, signal };
      throw new HawserError(`on ${host.name}: ${error}`, 'not-started');
    })
    .finally(() => stream.destroy());
  return {
    ...{ stdin: stdin.resume(), stdout, stderr, ended },
    inOutage: () => !stream.connected || stream.outageSince !== undefined,
    compressInput: () => stream.allowCompression(),
    signal: (name) => void control.write(jsonFrame(ControlFrame.signal, name)),
    hangUp: () => stream.close(0),
  };
}
