// The hosts, sessions and paths that a word could name. Nothing here logs in, and nothing waits long.
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { within } from '../../src/clock';
import { namesIn, readText } from '../../src/state/files';
import { expandHome } from '../../src/state/paths';
import { printable } from '../../src/text/printable';
import { matchesWildcard } from '../../src/text/wildcard';
import { completePath } from '../../src/wire/copy';
import { notedHosts } from '../tunnel/registry';
import { hadSessions } from '../tunnel/session-counts';
import type { Laptop } from './laptop';
import { listSessions } from './sessions';
import { LOCAL } from './target';

const ANSWER_MS = 170;
const PATHS_MS = 2000;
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
      const words = rest.replace(/#.*/, '').replaceAll('"', '').trim().split(/\s+/);
      if (keyword.toLowerCase() === 'host') return words;
      return depth < MAX_INCLUDE_DEPTH
        ? words.flatMap(filesMatching).flatMap((included) => sshAliases(included, depth + 1))
        : [];
    },
  );
}

/** Names and patterns from ssh_config, the config, and earlier connections. */
function hostPatterns(laptop: Laptop): string[] {
  const given = laptop.flags.sshConfig ?? process.env.HAWSER_SSH_CONFIG;
  const files = given ? [given] : [join(homedir(), '.ssh/config'), '/etc/ssh/ssh_config'];
  return [
    LOCAL,
    ...notedHosts(laptop.places),
    ...laptop.config.hosts.keys(),
    ...files.flatMap((file) => sshAliases(file)),
  ];
}

/** A pattern that fixes no character, such as `*`, knows no host. */
export function isNamedHost(laptop: Laptop, word: string): boolean {
  return (
    hadSessions(laptop.places, word) !== undefined ||
    hostPatterns(laptop).some(
      (pattern) => /[^*?]/.test(pattern) && matchesWildcard(pattern.toLowerCase(), word.toLowerCase()),
    )
  );
}

export async function isInKnownHosts(laptop: Laptop, word: string): Promise<boolean> {
  const [{ resolveRoute }, { keysFor, lookupName }] = await Promise.all([
    import('../ssh/route'),
    import('../ssh/known-hosts'),
  ]);
  const config = (await resolveRoute(laptop.tunnelSpec(word)).catch(() => [])).at(-1);
  if (!config) return false;
  const files = [...config.knownHostsFiles('userknownhostsfile'), ...config.knownHostsFiles('globalknownhostsfile')];
  return files.some((file) => {
    // A line for `*` would make every typing mistake a host.
    const text = (readText(file) ?? '').replace(/^(@\S+\s+)?(\S*,)?\*[,\s].*$/gm, '');
    return [22, config.port].some((port) => keysFor(text, file, lookupName(word, port, undefined)).length > 0);
  });
}

export function knownHosts(laptop: Laptop): string[] {
  return [...new Set(hostPatterns(laptop))].filter((name) => SAFE.test(name));
}

export async function knownTargets(laptop: Laptop, typed: string): Promise<string[]> {
  const hosts = knownHosts(laptop).filter((name) => `${name}:`.startsWith(typed) || typed.startsWith(`${name}:`));
  const lists = await Promise.all(
    hosts.map((name) => within(ANSWER_MS, listSessions(laptop.host(name), { mode: 'passive' })).catch(() => [])),
  );
  return hosts
    .flatMap((host, index) => (lists[index]?.length ? lists[index].map(({ name }) => `${host}:${name}`) : [`${host}:`]))
    .filter((name) => SAFE.test(name));
}

/** What `HOST:PATH` could go on with. */
export async function knownPaths(laptop: Laptop, name: string, prefix: string): Promise<string[]> {
  const host = laptop.host(name);
  const asking = host.ask(completePath, { prefix, base: host.dialer.inheritance?.cwd }, { mode: 'passive' });
  // The names come from the host, and go onto the user's command line.
  return ((await within(PATHS_MS, asking))?.paths ?? [])
    .filter((path) => printable(path) === path)
    .map((path) => `${name}:${path}`);
}
