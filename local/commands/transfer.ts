import { posix } from 'node:path';
import { perform, receiveTask, sendTask, type Task, type TransferOptions } from '../../src/cli/transfer-task';
import { HawserError } from '../../src/errors';
import { asWritten } from '../../src/transfer/paths';
import { wantingName } from '../../src/transfer/wanted';
import type { Host } from '../core/host';
import type { Flags, Laptop } from '../core/laptop';
import { type Opened, viaCourier, viaPartner } from '../core/partners';
import { splitHost } from '../ssh/destination';
import { loadLaptop } from './laptop';

export interface TransferFlags extends Flags, TransferOptions {
  session?: string;
  to?: string;
  from?: string;
}

function findPartner(laptop: Laptop, { role, progress }: Task, { session, timeout }: TransferFlags): Promise<Opened> {
  progress.waitingFor = `\`hawser ${role === 'send' ? 'receive' : 'send'}\` in ${session ?? 'a session'}`;
  return viaPartner(laptop, {
    ...{ role, session, timeout, totals: progress.shown },
    onWaiting: () => progress.begin(),
    onChosen: (partner) => progress.say(`${role === 'send' ? 'sending to' : 'receiving from'} ${partner}`),
  });
}

/** On `local`, a relative path starts here. */
function onHost({ dialer: { inheritance } }: Host, path: string): string {
  return inheritance?.cwd && !path.startsWith('~') ? asWritten(path, inheritance.cwd) : path;
}

async function run(task: Task, opening: Promise<Opened>, flags: TransferFlags): Promise<number> {
  try {
    const [stream, { totals }] = await opening;
    task.progress.begin();
    await perform(task, stream, totals, flags.timeout);
    return task.progress.conclude(task.role === 'send' ? 'sent' : 'received');
  } finally {
    task.progress.stop();
  }
}

function splitPlace(option: string, text: string, flags: TransferFlags): [host: string, path: string] {
  const [host, path] = splitHost(text);
  if (path === undefined) throw new HawserError(`${option} takes HOST:PATH, as in ${host}:some/directory`, 'usage');
  if (flags.session !== undefined) throw new HawserError(`${option} needs no session; leave --session out`, 'usage');
  return [host, path];
}

export async function send(paths: string[], flags: TransferFlags): Promise<number> {
  if (flags.overwrite && flags.to === undefined)
    throw new HawserError(
      '--overwrite goes with --to; a partner decides for itself, with receive --overwrite',
      'usage',
    );
  const place = flags.to === undefined ? undefined : splitPlace('--to', flags.to, flags);
  const task = sendTask(paths, flags);
  const laptop = await loadLaptop(flags);
  if (!place) return run(task, findPartner(laptop, task, flags), flags);
  const host = laptop.host(place[0]);
  const directory = onHost(host, place[1]);
  return run(
    task,
    viaCourier(host, { kind: 'receive', directory, overwrite: flags.overwrite === true }, task.progress.shown),
    flags,
  );
}

export async function receive(directory: string | undefined, flags: TransferFlags): Promise<number> {
  const laptop = await loadLaptop(flags);
  if (flags.from === undefined) {
    const task = receiveTask(directory, flags);
    return run(task, findPartner(laptop, task, flags), flags);
  }
  const [hostName, given] = splitPlace('--from', flags.from, flags);
  const host = laptop.host(hostName);
  const path = onHost(host, given);
  // The laptop fixes the name, so that the host cannot choose what lands here.
  const last = posix.basename(posix.normalize(path));
  const name = ['', '.', '..', '~'].includes(last) ? hostName.replaceAll('/', '_') : last;
  const only = { name, recursive: flags.recursive === true };
  const task = receiveTask(directory, flags, { wanted: wantingName(name, only.recursive) });
  return run(task, viaCourier(host, { kind: 'send', path, ...only }, task.progress.shown), flags);
}
