// What the laptop keeps on disk about its tunnels.

import { join } from 'node:path';
import * as v from 'valibot';
import { ask } from '../../src/daemon/ask';
import { attempt } from '../../src/errors';
import { withoutPassword } from '../../src/forward/socks';
import { namesIn, readJson, writeWhole } from '../../src/state/files';
import { shortName } from '../../src/state/ids';
import { Log } from '../../src/state/log';
import { expandHome, type Places } from '../../src/state/paths';
import type { Offers } from '../ssh/ssh2-handshake';
import { status, TunnelSpec, type TunnelStatus } from './protocol';

const HostNote = v.looseObject({
  format: v.literal(1),
  name: v.string(),
  /** What `hawser connect` was given. It holds until `disconnect`, so the name outlives a reboot. */
  connected: v.optional(
    v.pick(TunnelSpec, ['destination', 'sshOptions', 'sshConfig', 'transport', 'socksProxy', 'noServerStart']),
  ),
  /** Tells clients that their tunnel was stopped on purpose. */
  disconnected: v.optional(v.boolean()),
  /** Where the supervisor last listened. Trying it first saves running a shell on the host. */
  socketDir: v.optional(v.string()),
  /** The ways to log in that each server on the route last offered. Knowing them saves a round trip. */
  offers: v.optional(v.record(v.string(), v.array(v.string()))),
  /** The user has been told that sessions there get the agent by default. */
  agentAnnounced: v.optional(v.boolean()),
});
export type HostNote = v.InferOutput<typeof HostNote>;

export function tunnelSocket(places: Places, name: string): string {
  return places.socket(`tunnel-${shortName(name)}.sock`);
}

export function readNote(places: Places, name: string): HostNote {
  return readJson(join(places.dir, 'hosts', `${shortName(name)}.json`), HostNote) ?? { format: 1, name };
}

export function updateNote(places: Places, name: string, change: Partial<HostNote>): void {
  const before = readNote(places, name);
  const text = JSON.stringify({ ...before, ...change });
  if (text !== JSON.stringify(before))
    attempt(() => writeWhole(join(places.subdirectory('hosts'), `${shortName(name)}.json`), text));
}

export function noteConnected(
  places: Places,
  { name, destination, sshOptions, sshConfig, transport, socksProxy, noServerStart }: TunnelSpec,
): void {
  updateNote(places, name, {
    connected: {
      destination,
      sshOptions,
      sshConfig,
      transport,
      socksProxy: socksProxy && withoutPassword(socksProxy),
      noServerStart,
    },
  });
}

export function notedOffers(places: Places, name: string): Offers {
  return {
    get: (account) => readNote(places, name).offers?.[account],
    set: (account, methods) => {
      const { [account]: _, ...others } = readNote(places, name).offers ?? {};
      updateNote(places, name, { offers: { ...others, ...(methods && { [account]: methods }) } });
    },
  };
}

export function notedHosts(places: Places): string[] {
  const directory = join(places.dir, 'hosts');
  return namesIn(directory, '.json').flatMap((file) => {
    const note = readJson(join(directory, file), HostNote);
    return note && !note.disconnected ? [note.name] : [];
  });
}

export function tunnelStatus(path: string, ms = 2000): Promise<TunnelStatus | undefined> {
  return ask(path, status, {}, ms).catch(() => undefined);
}

export async function runningTunnels(places: Places): Promise<TunnelStatus[]> {
  const sockets = namesIn(places.socketDir, '.sock').filter((name) => name.startsWith('tunnel-'));
  const statuses = await Promise.all(sockets.map((name) => tunnelStatus(places.socket(name))));
  return statuses.filter((found) => found !== undefined).sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function laptopLogPath(places: Places, logFile: string | undefined): string {
  return logFile ? expandHome(logFile) : join(places.subdirectory('logs'), 'laptop.log');
}

export function laptopLog(places: Places, { logFile, logLevel }: Pick<TunnelSpec, 'logFile' | 'logLevel'>): Log {
  return new Log(() => laptopLogPath(places, logFile), logLevel);
}
