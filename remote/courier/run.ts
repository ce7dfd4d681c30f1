// The host's end of `hawser run`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Duplex, Readable } from 'node:stream';
import { onAbort } from '../../src/abort';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { causeOf, codeOf, HawserError, ignore } from '../../src/errors';
import { connectEndpoint } from '../../src/forward/endpoints';
import { remove } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { Mux } from '../../src/stream/mux';
import type { ResumableStream } from '../../src/stream/resumable';
import { closed, splice } from '../../src/stream/splice';
import { call } from '../../src/wire/calls';
import { onFrames } from '../../src/wire/frames';
import { jsonFrame, parseJson } from '../../src/wire/json';
import * as laptop from '../../src/wire/laptop';
import { ControlFrame, type RunEnding, type RunJob, RunSignal } from '../../src/wire/run';
import type { Login } from '../starter/login';
import { type Process, startCommand } from './command';

export interface RunSetting {
  places: Places;
  /** The courier's socket, whose name the client chose. */
  name: string;
  login: Login;
  /** Aborts when the job is over, or the process ends. */
  over: AbortSignal;
}

/** A client that never heard an answer asks again, and by then the host may have restarted. */
function markStarted(stream: Duplex, { places, name }: RunSetting): void {
  const marker = join(places.subdirectory('runs'), name);
  try {
    writeFileSync(marker, '', { flag: 'wx', mode: 0o600 });
    stream.once('end', () => remove(marker));
  } catch (error) {
    // A full disk must not keep anyone from running the command that frees it.
    if (codeOf(error) === 'EEXIST')
      throw new HawserError('the command was started, and then the host lost it; it was not run again');
  }
}

async function lendAgent(mux: Mux, { places, name, over }: RunSetting): Promise<string> {
  const path = places.socket(name.replace(/\.sock$/, '.agent'));
  const socket = await OwnedSocket.claim(path, async (connection) => {
    try {
      const channel = mux.open();
      connection.on('error', ignore);
      await call(channel, laptop.agent, {});
      splice(connection, channel);
    } catch {
      connection.destroy();
    }
  });
  onAbort([over], () => socket?.close());
  return path;
}

async function start(job: RunJob, stream: Duplex, mux: Mux, setting: RunSetting): Promise<Process> {
  if (job.kind === 'connection') {
    const socket = await connectEndpoint(job.to);
    const ended = closed(socket).then(
      (): RunEnding => (socket.errored ? { error: `the connection broke: ${causeOf(socket.errored)}` } : { code: 0 }),
    );
    socket.once('end', () => socket.destroySoon());
    return { stdin: socket, stdout: socket, ended, signal: () => socket.destroy() };
  }
  markStarted(stream, setting);
  return startCommand(job, setting.login, job.agent ? { SSH_AUTH_SOCK: await lendAgent(mux, setting) } : {});
}

/** When the client stops reading, the pipe closes, and the command's next write ends it. */
function carry(from: Readable | undefined, to: Duplex, stream: Duplex): void {
  // After a hang-up, a trap may still want to print before it cleans up.
  to.resume().once('close', () => (stream.destroyed ? from?.unpipe().resume() : from?.destroy()));
  if (from) from.on('error', () => to.end()).pipe(to);
  else to.end();
}

export async function serveRun(stream: ResumableStream, job: RunJob, setting: RunSetting): Promise<void> {
  if (job.kind === 'command') stream.allowCompression();
  const mux = new Mux(stream, 'acceptor');
  const [stdin, stdout, stderr, control] = [mux.open(), mux.open(), mux.open(), mux.open()];
  const tell = (ending: RunEnding): unknown => control.write(jsonFrame(ControlFrame.ending, ending));
  const running = await start(job, stream, mux, setting).catch((error) => void tell({ error: causeOf(error) }));
  carry(running?.stdout, stdout, stream);
  carry(running?.stderr, stderr, stream);
  if (!running) return;

  let over = false;
  const hangUp = (): void => {
    if (over) return;
    running.signal('SIGHUP');
    running.signal('SIGCONT');
    over = true;
  };
  onAbort([setting.over], () => {
    hangUp();
    running.stdin.destroy();
  });
  void closed(stream).then(hangUp);
  onFrames(control, (type, payload) => type === ControlFrame.signal && running.signal(parseJson(RunSignal, payload)));
  stdin.pipe(running.stdin.on('error', () => stdin.destroy()));
  const ending = await running.ended;
  tell(ending);
  await Promise.all([running.stdout, running.stderr].map((output) => output && closed(output)));
  over = true;
}
