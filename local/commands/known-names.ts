// Live hosts and sessions, for shell completion. Nothing here logs in, and nothing waits long.
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { within } from '../../src/clock';
import { namesIn, readText } from '../../src/state/files';
import { expandHome } from '../../src/state/paths';
import { Laptop } from '../core/laptop';
import { listSessions } from '../core/sessions';
import { LOCAL } from '../core/target';
import { notedHosts } from '../tunnel/registry';

const ANSWER_MS = 170;
const MAX_INCLUDE_DEPTH = 4;
/** A shell will put these on its command line as they are. */
const SAFE = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.+@:-]*$/u;

function filesMatching(pattern: string): string[] {
  const path = resolve(homedir(), '.ssh', expandHome(pattern));
  const [prefix = '', suffix] = basename(path).split('*');
  if (suffix === undefined) return [path];
  return namesIn(dirname(path), suffix).flatMap((name) => (name.startsWith(prefix) ? [join(dirname(path), name)] : []));
}

/** `ssh -G` resolves a name but cannot list them, so the Host lines are read here. */
function sshAliases(file: string, depth = 0): string[] {
  return [...(readText(file) ?? '').matchAll(/^\s*(host|include)[\s=]+(.+)$/gim)].flatMap(
    ([, keyword = '', rest = '']) => {
      const words = rest.replace(/#.*/, '').trim().split(/\s+/);
      if (keyword.toLowerCase() === 'host') return words;
      return depth < MAX_INCLUDE_DEPTH
        ? words.flatMap(filesMatching).flatMap((included) => sshAliases(included, depth + 1))
        : [];
    },
  );
}

export async function knownHosts(): Promise<string[]> {
  const laptop = await Laptop.load({});
  const aliases = sshAliases(process.env.HAWSER_SSH_CONFIG ?? join(homedir(), '.ssh/config'));
  return [...new Set([LOCAL, ...notedHosts(laptop.places), ...laptop.config.hosts.keys(), ...aliases])].filter((name) =>
    SAFE.test(name),
  );
}

export async function knownTargets(typed: string): Promise<string[]> {
  const laptop = await Laptop.load({});
  const hosts = (await knownHosts()).filter((name) => `${name}:`.startsWith(typed) || typed.startsWith(`${name}:`));
  const lists = await Promise.all(
    hosts.map((name) => within(ANSWER_MS, listSessions(laptop.host(name), { mode: 'passive' })).catch(() => [])),
  );
  return hosts
    .flatMap((host, index) => (lists[index]?.length ? lists[index].map(({ name }) => `${host}:${name}`) : [`${host}:`]))
    .filter((name) => SAFE.test(name));
}
