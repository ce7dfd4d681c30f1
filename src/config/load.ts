import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf, codeOf, HawserError } from '../errors';
import { xdgHome } from '../state/paths';
import { CONNECT_KEYS, SESSION_KEYS, type Settings } from './keys';
import type { Config } from './parse';

const MAX_CONFIG_BYTES = 1024 * 1024;

export function configPath(given: string | undefined): string {
  return given ?? join(xdgHome('XDG_CONFIG_HOME', '.config'), 'hawser', 'config.toml');
}

/** Only the usual file may be missing. */
export async function loadConfig(given: string | undefined): Promise<Config> {
  const path = configPath(given);
  let bytes: Buffer;
  try {
    if (statSync(path).size > MAX_CONFIG_BYTES) throw new Error(`it is larger than ${MAX_CONFIG_BYTES} bytes`);
    bytes = readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' && given === undefined) return { defaults: {}, hosts: new Map() };
    throw new HawserError(`cannot read the config file ${path}: ${causeOf(error)}`);
  }
  return (await import('./parse')).parseConfig(bytes, path);
}

/** The tables that apply to a host, the most specific first: `me@box` also gets what is set for `box`. */
function tablesFor({ hosts }: Config, host: string): Partial<Settings>[] {
  const named = (name: string): Partial<Settings> | undefined =>
    hosts.get(name) ?? [...hosts].find(([other]) => other.toLowerCase() === name.toLowerCase())?.[1];
  return [named(host), named(host.slice(host.lastIndexOf('@') + 1))].filter((table) => table !== undefined);
}

/**
 * A flag beats the host's table, which beats the defaults. A name for another destination also gets that one's
 * table, so that what is turned off for a machine stays off under any name.
 */
export function settingsFor(config: Config, host: string, flags: Partial<Settings>, destination?: string): Settings {
  const own = tablesFor(config, host);
  const behind = destination ?? own.find((table) => table.destination)?.destination ?? host;
  const layers = [flags, ...new Set([...own, ...tablesFor(config, behind.replace(/:\d+$/, ''))]), config.defaults];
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
