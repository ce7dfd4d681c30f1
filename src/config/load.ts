import { join } from 'node:path';
import { causeOf, codeOf, HawserError } from '../errors';
import { readUpTo } from '../state/files';
import { xdgHome } from '../state/root';
import { matchesWildcard } from '../text/wildcard';
import { CONNECT_KEYS, SESSION_KEYS, type Settings } from './keys';
import type { Config } from './parse';

const MAX_CONFIG_BYTES = 1024 * 1024;

export function configPath(given: string | undefined): string {
  return given ?? join(xdgHome('XDG_CONFIG_HOME', '.config'), 'hawser', 'config.toml');
}

/** Only the usual file may be missing. */
export async function loadConfig(given: string | undefined): Promise<Config> {
  const path = configPath(given);
  let bytes: Buffer | undefined;
  try {
    bytes = readUpTo(path, MAX_CONFIG_BYTES);
    if (!bytes) throw new Error(`it is larger than ${MAX_CONFIG_BYTES} bytes`);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' && given === undefined) return { defaults: {}, hosts: new Map(), warnings: [] };
    throw new HawserError(`cannot read the config file ${path}: ${causeOf(error)}`);
  }
  return (await import('./parse')).parseConfig(bytes, path);
}

/** A host as it was written, then without a scheme or port, without its user, and without brackets. */
function spellingsOf(host: string): string[] {
  const plain = host.replace(/^ssh:\/\//, '').replace(/:\d+$/, '');
  const machine = plain.slice(plain.lastIndexOf('@') + 1);
  return [host, plain, machine, machine.replace(/^\[(.*)\]$/, '$1')];
}

/** The tables that apply, the most specific first: exact names, then patterns by how many characters they fix. */
function tablesFor({ hosts }: Config, written: readonly string[]): Partial<Settings>[] {
  const names = written.flatMap(spellingsOf);
  const tables = [...hosts].map(([key, table]) => ({ key: key.toLowerCase(), table }));
  const exact = names.flatMap((name) => [
    hosts.get(name),
    ...tables.filter(({ key }) => key === name.toLowerCase()).map(({ table }) => table),
  ]);
  const fixed = (pattern: string): number => pattern.replace(/[*?]/g, '').length;
  const matching = tables
    .filter(({ key }) => names.some((name) => matchesWildcard(key, name.toLowerCase())))
    .sort((a, b) => fixed(b.key) - fixed(a.key));
  return [...new Set([...exact, ...matching.map(({ table }) => table)])].filter((table) => table !== undefined);
}

/**
 * A flag beats the host's table, which beats the defaults. A name for another destination also gets that one's
 * table, so that what is turned off for a machine stays off under any name.
 */
function layersFor(config: Config, host: string, flags: Partial<Settings>, destination?: string): Partial<Settings>[] {
  const behind = destination ?? tablesFor(config, [host]).find((table) => table.destination)?.destination ?? host;
  return [flags, ...tablesFor(config, [host, behind]), config.defaults];
}

/** A setting as a flag or the config gives it. Undefined where only hawser's own default would apply. */
export function givenSetting<Name extends keyof Settings>(
  name: Name,
  ...where: Parameters<typeof layersFor>
): Settings[Name] | undefined {
  return layersFor(...where).find((layer) => layer[name] !== undefined)?.[name];
}

export function settingsFor(config: Config, host: string, flags: Partial<Settings>, destination?: string): Settings {
  const layers = layersFor(config, host, flags, destination);
  const settings: Settings = Object.create(null);
  for (const [name, { fallback }] of Object.entries({ ...SESSION_KEYS, ...CONNECT_KEYS })) {
    Reflect.set(
      settings,
      name,
      layers.map((layer) => Reflect.get(layer, name)).find((value) => value !== undefined) ?? fallback,
    );
  }
  settings.sshOptions = layers.flatMap((layer) => layer.sshOptions ?? []);
  settings.env = Object.assign({}, ...layers.toReversed().map((layer) => layer.env));
  return settings;
}

/** Whether any host is to have its notices on the desktop. */
export function wantsDesktopNotices({ defaults, hosts }: Config): boolean {
  return [defaults, ...hosts.values()].some(({ notify }) => notify === 'desktop');
}
