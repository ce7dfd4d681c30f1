// Finding sessions on a host, with errors that say what to do next.

import type { Duplex } from 'node:stream';
import { codeOf, HawserError } from '../../src/errors';
import type { CallOptions } from '../../src/host/host';
import { quote } from '../../src/text/quote';
import { call, type Operation } from '../../src/wire/calls';
import * as keeper from '../../src/wire/keeper';
import { keeperSocketName, type SessionStatus } from '../../src/wire/session';
import * as supervisor from '../../src/wire/supervisor';
import type { Host } from './host';
import { spell } from './target';

export async function listSessions(host: Host, options?: CallOptions): Promise<SessionStatus[]> {
  const sessions = host.dialer.knownEmpty ? [] : (await host.ask(supervisor.list, {}, options)).sessions;
  host.dialer.rememberSessions(sessions.length > 0);
  return sessions;
}

/** The name of the host's only running session, or failing that of its only session. */
async function soleSession(host: Host): Promise<string> {
  const all = await listSessions(host);
  const alive = all.filter((session) => session.alive);
  const [only, another] = alive.length > 0 ? alive : all;
  if (!only)
    throw new HawserError(
      `${host.name} has no sessions; start one with: hawser new ${quote(host.name)}`,
      'unknown-session',
    );
  if (another)
    throw new HawserError(
      `${host.name} has several sessions; name one of ${all.map(({ name }) => spell(host.name, name)).join(', ')}`,
      'usage',
    );
  return only.name;
}

type About = <T>(ask: (session: supervisor.Wanted) => Promise<T>) => Promise<T>;

/** Settles which session is meant. The result makes calls about it, and explains if there is no such session. */
async function meant(host: Host, name: string | undefined): Promise<About> {
  const wanted = name ?? (await soleSession(host));
  const unknown = new HawserError(
    wanted === '-'
      ? `no session on ${host.name} was attached last; see: hawser ls ${quote(host.name)}`
      : `no session named ${wanted} on ${host.name}; see hawser ls ${quote(host.name)}, or start it with: hawser new ${spell(host.name, wanted)}`,
    'unknown-session',
  );
  if (host.dialer.knownEmpty) throw unknown;
  return (ask) =>
    ask({ name: wanted }).catch((error) => Promise.reject(codeOf(error) === 'unknown-session' ? unknown : error));
}

export async function findSession(host: Host, name: string | undefined): Promise<supervisor.Found> {
  return (await meant(host, name))((session) => host.ask(supervisor.find, { session }));
}

export async function sessionStatus(host: Host, name: string | undefined): Promise<SessionStatus> {
  return (await meant(host, name))((session) => host.ask(supervisor.status, { session }));
}

/** Asks the supervisor, on this connection, to find or create a session and to lead on to its keeper. */
export type EnterCall = (wire: Duplex, enter: supervisor.Entry) => Promise<supervisor.Found>;

export async function enterByName(host: Host, name: string | undefined): Promise<EnterCall> {
  const about = await meant(host, name);
  return (wire, enter) => about((session) => call(wire, supervisor.find, { session, enter }));
}

export function enterById(id: string): EnterCall {
  return (wire, enter) => call(wire, supervisor.find, { session: { id }, enter });
}

/** Calls a session's keeper. One that has left since the session ended is brought back. */
export async function openKeeper<Args, Request, Result>(
  host: Host,
  id: string,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
  options: CallOptions = {},
): ReturnType<typeof host.open<Args, Request, Result>> {
  for (;;) {
    try {
      return await host.open(op, args, { ...options, socket: keeperSocketName(id) });
    } catch (error) {
      if (codeOf(error) !== 'gone') throw error;
      await host.ask(supervisor.find, { session: { id } }, options);
    }
  }
}

export async function killSession(host: Host, id: string): Promise<void> {
  const { remaining } = await host.ask(supervisor.kill, { id });
  if (remaining === 0) host.dialer.rememberSessions(false);
}

/** Ends every session and the supervisor, unless `agree`, which is given those that are running, throws. */
export async function killServer(host: Host, agree: (running: SessionStatus[]) => Promise<void>): Promise<void> {
  if (host.dialer.knownEmpty && !(await host.dialer.isRunning())) return;
  await agree((await listSessions(host)).filter(({ alive }) => alive));
  await host.ask(supervisor.stop, { sessions: true });
  host.dialer.rememberSessions(false);
}

/** Finds a session, and where in its output the last `lines` lines begin. */
export async function findLastLines(
  host: Host,
  name: string | undefined,
  lines: number,
): Promise<{ id: string; offset: number }> {
  const { id } = await findSession(host, name);
  const [{ offset }, connection] = await openKeeper(host, id, keeper.lastLines, { lines });
  connection.destroy();
  return { id, offset };
}
