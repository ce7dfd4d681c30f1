// The ports that a session listens on. Nothing looks unless a client has asked, and never in the keeper.
import { readlinkSync } from 'node:fs';
import { sleep } from '../../src/clock';
import { run } from '../../src/daemon/run';
import { attempt } from '../../src/errors';
import { macProgram, SYSTEM } from '../../src/platform';
import { namesIn, readText } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { type Route, route } from '../../src/wire/calls';
import { type Listener, listeners, MAX_REPORTED_PORTS } from '../../src/wire/listeners';
import { isDaemon, membersOf } from '../keeper/termination';
import { allProcesses, processOf } from '../state/processes';
import { Records } from '../state/records';

const LOOK_MS = 500;
const LISTEN_STATE = '0A';
const WILDCARDS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** The kernel prints an address as 32-bit words in the machine's order, which is little-endian wherever hawser runs. */
function addressFrom(hex: string): string {
  const bytes = Buffer.from(hex, 'hex').swap32();
  if (bytes.length === 4) return bytes.join('.');
  return new URL(`http://[${bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:')}]`).hostname.slice(1, -1);
}

/** The listening sockets of /proc/net/tcp or tcp6, by the name that their descriptors link to. */
export function parseSocketTable(table: string): [link: string, listener: Listener][] {
  return table.split('\n').flatMap((line): [string, Listener][] => {
    const fields = line.trim().split(/\s+/);
    const [hex = '', port = ''] = fields[1]?.split(':') ?? [];
    if (fields[3] !== LISTEN_STATE) return [];
    const address = addressFrom(hex);
    return [[`socket:[${fields[9]}]`, { port: Number.parseInt(port, 16), address: WILDCARDS[address] ?? address }]];
  });
}

/** The listening sockets of `lsof -F ptn`, with the process that has each. */
export function parseLsof(text: string): [pid: number, listener: Listener][] {
  let [pid, loopback] = [0, ''];
  return text.split('\n').flatMap((line): [number, Listener][] => {
    if (line.startsWith('p')) pid = Number(line.slice(1));
    if (line.startsWith('t')) loopback = line === 'tIPv6' ? '::1' : '127.0.0.1';
    const [, address, port] = /^n\[?([\d.:a-f]+?|\*)\]?:(\d+)$/.exec(line) ?? [];
    return address ? [[pid, { port: Number(port), address: address === '*' ? loopback : address }]] : [];
  });
}

/** Ports in this range were picked by the kernel, for debuggers and the like, and mean nothing to a person. */
function ephemeralRange(): number[] {
  const range = SYSTEM === 'linux' ? readText('/proc/sys/net/ipv4/ip_local_port_range') : undefined;
  const [low = 49_152, high = 65_535] = range?.trim().split(/\s+/).map(Number) ?? [];
  // Busy servers widen it to nearly all ports, which would leave none.
  return [Math.max(low, 32_768), high];
}

/** Finds one session's listeners again and again. Whose a socket is, which costs the most, is found out once. */
class Finder {
  private owned = new Map<string, boolean>();

  async find(leader: number): Promise<Listener[]> {
    const [low = 0, high = 0] = ephemeralRange();
    const all = SYSTEM === 'macos' ? await this.fromLsof(leader) : this.fromProc(leader);
    return all
      .filter(({ port }, index) => (port < low || port > high) && all.findIndex((one) => one.port === port) === index)
      .sort((a, b) => a.port - b.port)
      .slice(0, MAX_REPORTED_PORTS);
  }

  private fromProc(leader: number): Listener[] {
    const sockets = ['tcp', 'tcp6'].flatMap((name) => parseSocketTable(readText(`/proc/net/${name}`) ?? ''));
    if (sockets.some(([link]) => !this.owned.has(link))) {
      const links = members(leader).flatMap((pid) =>
        namesIn(`/proc/${pid}/fd`).map((fd) => attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`))),
      );
      this.owned = new Map(sockets.map(([link]) => [link, this.owned.get(link) || links.includes(link)]));
    }
    return sockets.flatMap(([link, listener]) => (this.owned.get(link) ? [listener] : []));
  }

  private async fromLsof(leader: number): Promise<Listener[]> {
    const args = ['-nP', '-a', '-u', String(process.getuid?.()), '-iTCP', '-sTCP:LISTEN', '-F', 'ptn'];
    const sockets = parseLsof((await run(macProgram('/usr/sbin/lsof'), args)).stdout);
    if (sockets.some(([pid]) => !this.owned.has(String(pid)))) {
      const pids = members(leader);
      this.owned = new Map(sockets.map(([pid]) => [String(pid), pids.includes(pid)]));
    }
    return sockets.flatMap(([pid, listener]) => (this.owned.get(String(pid)) ? [listener] : []));
  }
}

function members(leader: number): number[] {
  const started = processOf(leader)?.started;
  return membersOf(allProcesses(), { pid: leader, started }, [], isDaemon).map(({ pid }) => pid);
}

export function listenersRoute(places: Places): Route {
  const records = new Records(places);
  return route(listeners, async ({ id, known }, { signal }) => {
    for (const finder = new Finder(); ; await sleep(LOOK_MS, signal)) {
      const record = records.read(id);
      const found = record?.pid && !record.ending ? await finder.find(record.pid) : [];
      if (signal.aborted || JSON.stringify(found) !== JSON.stringify(known)) return { listeners: found };
    }
  });
}
