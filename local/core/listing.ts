// The sessions of several hosts, of which some may be out of reach.
import { within } from '../../src/clock';
import { causeOf, codeOf } from '../../src/errors';
import type { SessionStatus } from '../../src/wire/session';
import { hostsWithSessions } from '../tunnel/session-counts';
import type { Host } from './host';
import type { Laptop } from './laptop';
import { listSessions } from './sessions';

/** With several hosts, none is waited for longer than this. */
const HOST_MS = 2500;

export interface Entry {
  host: Host;
  session: SessionStatus;
}

export interface Survey {
  entries: Entry[];
  problem?: string;
}

/** A host's sessions, or why they cannot be had right now. It never logs in. */
export async function survey(host: Host): Promise<Survey> {
  const giveUp = new AbortController();
  try {
    const sessions = await within(HOST_MS, listSessions(host, { mode: 'passive', signal: giveUp.signal }));
    return sessions
      ? { entries: sessions.map((session) => ({ host, session })) }
      : { entries: [], problem: `${host.name} is unreachable: it does not answer` };
  } catch (error) {
    return codeOf(error) === 'idle'
      ? { entries: [] }
      : { entries: [], problem: `${host.name} is unreachable: ${causeOf(error)}` };
  } finally {
    giveUp.abort();
  }
}

export interface Listing {
  entries: Entry[];
  /** Why some connected hosts could not be listed. */
  problems: string[];
  /** Hosts that had sessions and have no tunnel now. */
  unconnected: string[];
}

export async function listAll(laptop: Laptop): Promise<Listing> {
  const hosts = await laptop.connectedHosts();
  const surveys = await Promise.all(hosts.map(survey));
  const absent = hostsWithSessions(laptop.places).filter((name) => !hosts.some((host) => host.name === name));
  const hanging = await Promise.all(absent.map((name) => laptop.host(name).dialer.isRunning()));
  return {
    entries: surveys.flatMap(({ entries }) => entries),
    problems: [
      ...surveys.flatMap(({ problem }) => problem ?? []),
      ...absent
        .filter((_, index) => hanging[index])
        .map((name) => `${name} is unreachable: its tunnel does not answer`),
    ],
    unconnected: absent.filter((_, index) => !hanging[index]),
  };
}

export async function listHost(host: Host): Promise<Listing> {
  return { entries: (await listSessions(host)).map((session) => ({ host, session })), problems: [], unconnected: [] };
}

export function asJson({ host, session }: Entry): SessionStatus & { host: string } {
  return { host: host.name, ...session };
}
