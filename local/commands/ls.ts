import { isListening } from '../../src/daemon/sockets';
import { printJson, say } from '../../src/text/printable';
import { quote } from '../../src/text/quote';
import { outputWidth, printLines, styled } from '../../src/text/table';
import { asJson, type Entry, sessionTable, survey } from '../board/listing';
import { type Flags, Laptop } from '../core/laptop';
import { listSessions } from '../core/sessions';
import { parseHost } from '../core/target';
import { tunnelSocket } from '../tunnel/registry';
import { hostsWithSessions } from '../tunnel/session-counts';

interface Listing {
  entries: Entry[];
  /** Why some connected hosts could not be listed. */
  problems: string[];
  /** Hosts that had sessions and have no tunnel now. */
  unconnected: string[];
}

async function listAll(laptop: Laptop): Promise<Listing> {
  const hosts = await laptop.connectedHosts();
  const surveys = await Promise.all(hosts.map(survey));
  const absent = hostsWithSessions(laptop.places).filter((name) => !hosts.some((host) => host.name === name));
  const hanging = await Promise.all(absent.map((name) => isListening(tunnelSocket(laptop.places, name))));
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

async function listOne(laptop: Laptop, name: string): Promise<Listing> {
  const host = laptop.host(parseHost(name));
  return { entries: (await listSessions(host)).map((session) => ({ host, session })), problems: [], unconnected: [] };
}

export async function ls(name: string | undefined, flags: Flags & { json?: boolean }): Promise<number> {
  const laptop = await Laptop.load(flags);
  const { entries, problems, unconnected } = await (name === undefined ? listAll(laptop) : listOne(laptop, name));
  const [header = '', ...lines] = sessionTable(entries, outputWidth());
  if (flags.json) printJson(entries.map(asJson));
  else if (entries.length > 0) printLines([styled(header, '1'), ...lines]);
  else if (problems.length + unconnected.length === 0) say('no sessions');
  for (const problem of problems) say(problem);
  for (const host of unconnected) say(`${host} had sessions and is not connected; to look: hawser ls ${quote(host)}`);
  return problems.length > 0 ? 1 : 0;
}
