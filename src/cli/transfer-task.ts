// The user's end of a transfer, which is the same on the laptop and inside a session.
import { existsSync, lstatSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { sleep } from '../clock';
import { Interrupt } from '../daemon/interrupt';
import { causeOf, HawserError, Interrupted } from '../errors';
import type { ResumableStream } from '../stream/resumable';
import { hasTerminal } from '../text/question';
import { DirectorySink, type SinkOptions } from '../transfer/directory-sink';
import { originalBytes } from '../transfer/paths';
import { receiveFiles } from '../transfer/receiver';
import { sendFiles } from '../transfer/sender';
import { PipeSink } from '../transfer/sink';
import { type Supervision, supervise } from '../transfer/supervision';
import { pipeOffer, type Source, walk } from '../transfer/walk';
import { Progress } from './progress';

const SIGNAL_MS = 100;
const PIPE_QUIET_MS = 2000;

export interface TransferOptions {
  recursive?: boolean;
  stdin?: boolean;
  stdout?: boolean;
  overwrite?: boolean;
  /** How long to wait for the partner, or for the network, in milliseconds. */
  timeout?: number;
}

export interface Task {
  role: 'send' | 'receive';
  summary: string;
  /** A pipe cannot start over with another partner. */
  repeatable: boolean;
  progress: Progress;
  run(stream: ResumableStream, peerWantsTotals: boolean): Promise<void>;
}

/** A place on a host, written as for scp. */
function looksRemote(path: string): boolean {
  return /^[^/]+:/.test(path) && !existsSync(path);
}

function sourcesOf(paths: readonly string[], recursive: boolean): Source[] {
  const byName = new Map<string, string>();
  return paths.map((given) => {
    const path = originalBytes(given);
    const name = basename(resolve(Buffer.from(process.cwd()).toString('latin1'), path.toString('latin1')));
    if (!name) throw new HawserError(`${given}: the root directory has no name to send it under`, 'usage');
    if (byName.has(name))
      throw new HawserError(
        `${byName.get(name)} and ${given} would both arrive as ${basename(resolve(given))}; send them separately`,
      );
    byName.set(name, given);
    // One bad source among several is reported in its turn; a sole one need not wait for a partner to fail.
    try {
      if (/^\/dev\/(fd\/|stdin)|^\/proc\/self\/fd\//.test(given))
        throw new Error('to send a stream, pipe it into hawser send -');
      if (looksRemote(given))
        throw new Error(`no such file; did you mean --to ${given}? To copy as with scp, use hawser cp`);
      if (paths.length === 1 && lstatSync(path).isDirectory() && !recursive)
        throw new Error('it is a directory; add -r');
    } catch (error) {
      throw new HawserError(`${given}: ${causeOf(error)}`);
    }
    return { path, name: Buffer.from(name, 'latin1') };
  });
}

/** Ctrl-C also kills whatever writes the pipe, and that end can be noticed before the signal is. */
async function confirmEnd(): Promise<void> {
  await sleep(SIGNAL_MS);
  await new Promise(setImmediate);
  if (Interrupt.caughtCode !== undefined) throw new Error('it was interrupted');
}

function canAsk(): boolean {
  return process.stderr.isTTY === true && hasTerminal();
}

export function sendTask(paths: readonly string[], { stdin, recursive = false }: TransferOptions): Task {
  const piped = stdin === true || paths.includes('-');
  if (piped ? paths.some((path) => path !== '-') : paths.length === 0) {
    throw new HawserError('name the files to send, or give --stdin alone to send a pipe', 'usage');
  }
  const sources = piped ? [] : sourcesOf(paths, recursive);
  const progress = new Progress();
  return {
    role: 'send',
    summary: piped ? 'a pipe' : paths.join(' ').slice(0, 200),
    repeatable: !piped,
    progress,
    run: (stream, peerWantsTotals) => {
      const sending = {
        items: () => (piped ? [pipeOffer({ stream: process.stdin, confirmEnd })] : walk(sources, recursive)),
        totals: peerWantsTotals || progress.shown,
        confirm: canAsk() ? progress.confirmReplace : undefined,
      };
      return sendFiles(stream, sending, progress.connected());
    },
  };
}

/** A `trusted` sender is the laptop, or a host that the user has named. */
export function receiveTask(
  directory: string | undefined,
  { stdout, overwrite }: TransferOptions,
  { wanted, trusted = wanted !== undefined }: Pick<SinkOptions, 'wanted'> & { trusted?: boolean } = {},
): Task {
  const piped = stdout === true || directory === '-';
  if (piped && (directory ?? '-') !== '-') throw new HawserError('give either a directory or --stdout', 'usage');
  if (directory && looksRemote(directory)) {
    throw new HawserError(
      `did you mean --from ${directory}? For a new directory of that name, write ./${directory}. To copy as with scp, use hawser cp`,
      'usage',
    );
  }
  // A bar would be drawn into data that goes to the same terminal.
  const progress = new Progress(piped && process.stdout.isTTY ? false : undefined, piped ? PIPE_QUIET_MS : 0);
  const rules = {
    overwrite: overwrite === true || (canAsk() && progress.confirmReplace),
    wanted,
    widenDirectories: overwrite === true && trusted,
  };
  return {
    role: 'receive',
    summary: piped ? 'a pipe' : resolve(directory ?? '.'),
    repeatable: !piped,
    progress,
    run: async (stream) => {
      const sink = piped ? new PipeSink(process.stdout) : new DirectorySink(directory ?? '.', rules);
      await receiveFiles(stream, sink, progress.connected());
    },
  };
}

/** Runs a transfer in a terminal: shows outages, gives up on one longer than `timeoutMs`, and stops at Ctrl-C. */
export async function attend(
  { progress, repeatable }: Pick<Task, 'progress' | 'repeatable'>,
  timeoutMs: number | undefined,
  work: (supervision: Supervision) => Promise<void>,
): Promise<void> {
  const interrupt = new Interrupt();
  const onOutage = (waiting: boolean): void => {
    progress.waitingFor = waiting ? 'the network' : undefined;
  };
  onOutage(false);
  try {
    await work({ signal: interrupt.signal, timeoutMs, onOutage });
    if (progress.report.failures > 0) interrupt.signal.throwIfAborted();
  } catch (error) {
    const advice = repeatable ? '; run the same command again to go on from here' : '';
    throw interrupt.signal.aborted ? new Interrupted(`interrupted${advice}`, await interrupt.exitCode) : error;
  } finally {
    interrupt.dispose();
  }
}

export function perform(
  task: Task,
  stream: ResumableStream,
  peerWantsTotals: boolean,
  timeoutMs: number | undefined,
): Promise<void> {
  return attend(task, timeoutMs, (supervision) =>
    supervise([stream], supervision, () => task.run(stream, peerWantsTotals)),
  );
}
