import { posix } from 'node:path';
import { perform, receiveTask, sendTask, type Task, type TransferOptions } from '../../src/cli/transfer-task';
import { now, sleep, within } from '../../src/clock';
import { codeOf, HawserError } from '../../src/errors';
import type { Host } from '../../src/host/host';
import type { DialedStream } from '../../src/stream/dialer';
import { asWritten } from '../../src/transfer/paths';
import { wantingName } from '../../src/transfer/wanted';
import * as courier from '../../src/wire/courier';
import * as supervisor from '../../src/wire/supervisor';
import { type Flags, Laptop } from '../core/laptop';
import { findSession, isEmpty } from '../core/sessions';
import { parseTarget, spell } from '../core/target';
import { splitHost } from '../ssh/destination';

const POLL_MS = 200;
const HOST_MS = 1500;

export interface TransferFlags extends Flags, TransferOptions {
  session?: string;
  to?: string;
  from?: string;
}

interface Partner {
  host: Host;
  offer: supervisor.Offer;
}

type Opened = [DialedStream, { totals: boolean }];

function openTransfer(host: Host, socket: string, job: courier.Job, task: Task): Promise<Opened> {
  return host.stream(courier.transfer, {
    socket,
    args: (opening) => ({ ...opening, job, totals: task.progress.shown }),
  });
}

async function viaCourier(host: Host, job: courier.Job, task: Task): Promise<Opened> {
  const { socket } = await host.ask(supervisor.courier, {});
  return openTransfer(host, socket, job, task).catch((error) => {
    throw codeOf(error) === 'failed' ? new HawserError(`on ${host.name}: ${error.message}`) : error;
  });
}

async function partnersOn(host: Host, task: Task, mode: 'passive' | 'patient'): Promise<Partner[]> {
  if (isEmpty(host)) return [];
  const asking = host.ask(supervisor.offers, {}, { mode, signal: AbortSignal.timeout(HOST_MS) });
  const answer = await within(HOST_MS, asking).catch(() => undefined);
  return (answer?.offers ?? []).filter(({ role }) => role !== task.role).map((offer) => ({ host, offer }));
}

/** Looks for the waiting partner on every connected host, or in the one session that was named. */
async function viaPartner(
  laptop: Laptop,
  task: Task,
  { session, timeout = Number.POSITIVE_INFINITY }: TransferFlags,
): Promise<Opened> {
  const target = session === undefined ? undefined : parseTarget(session);
  const named = target && laptop.host(target.host);
  const name = named && target.name !== undefined ? (await findSession(named, target.name)).name : undefined;
  if (named && name === undefined) await named.ask(supervisor.hello, {});
  const command = `\`hawser ${task.role === 'send' ? 'receive' : 'send'}\``;
  task.progress.waitingFor = `${command} in ${session ?? 'a session'}`;
  task.progress.begin();
  for (const since = now(); ; await sleep(POLL_MS)) {
    const hosts = named ? [named] : await laptop.connectedHosts();
    const all = (await Promise.all(hosts.map((host) => partnersOn(host, task, named ? 'patient' : 'passive')))).flat();
    const partners = all.filter(({ offer }) => name === undefined || offer.session === name);
    const [first] = partners;
    if (partners.length > 1 && name === undefined) {
      const choices = partners.map(({ host, offer }) => `${spell(host.name, offer.session)} (${offer.summary})`);
      throw new HawserError(`several are waiting: ${choices.join(', ')}; choose one with --session`);
    }
    const taken = (error: unknown): undefined => {
      if (codeOf(error) !== 'exists' && codeOf(error) !== 'gone') throw error;
    };
    const opened =
      first && (await openTransfer(first.host, first.offer.socket, { kind: 'partner' }, task).catch(taken));
    if (opened && name === undefined)
      task.progress.say(
        `${task.role === 'send' ? 'sending to' : 'receiving from'} ${first.host.name}:${first.offer.session}`,
      );
    if (opened) return opened;
    if (now() - since >= timeout) throw new HawserError(`no ${command} in a session came in time`);
  }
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
  const laptop = await Laptop.load(flags);
  if (!place) return run(task, viaPartner(laptop, task, flags), flags);
  const host = laptop.host(place[0]);
  const directory = host.dialer.local ? asWritten(place[1], process.cwd()) : place[1];
  return run(task, viaCourier(host, { kind: 'receive', directory, overwrite: flags.overwrite === true }, task), flags);
}

export async function receive(directory: string | undefined, flags: TransferFlags): Promise<number> {
  const laptop = await Laptop.load(flags);
  if (flags.from === undefined) {
    const task = receiveTask(directory, flags);
    return run(task, viaPartner(laptop, task, flags), flags);
  }
  const [hostName, given] = splitPlace('--from', flags.from, flags);
  const host = laptop.host(hostName);
  const path = host.dialer.local && !given.startsWith('~') ? asWritten(given, process.cwd()) : given;
  // The laptop fixes the name, so that the host cannot choose what lands here.
  const last = posix.basename(posix.normalize(path));
  const name = ['', '.', '..', '~'].includes(last) ? hostName.replaceAll('/', '_') : last;
  const only = { name, recursive: flags.recursive === true };
  const task = receiveTask(directory, flags, { wanted: wantingName(name, only.recursive) });
  return run(task, viaCourier(host, { kind: 'send', path, ...only }, task), flags);
}
