import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { run } from '../../src/daemon/run';
import { writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { findTerminfo, isTerminalName, terminfoPaths } from '../../src/state/terminfo';
import type { SessionRequest } from '../../src/wire/session';

const FALLBACK_TERM = 'xterm-256color';
/** Other names that begin with LC_, such as iTerm2's LC_TERMINAL, only do so to get past AcceptEnv. */
const LOCALE_VARIABLE =
  /^(LANG|LC_(ALL|ADDRESS|COLLATE|CTYPE|IDENTIFICATION|MEASUREMENT|MESSAGES|MONETARY|NAME|NUMERIC|PAPER|TELEPHONE|TIME))$/;

let installedLocales: Promise<string[]> | undefined;

export function hostLocales(): Promise<string[]> {
  installedLocales ??= run('locale', ['-a']).then(({ stdout }) => stdout.split('\n').filter(Boolean));
  return installedLocales;
}

/** `en_US.UTF-8` and `en_US.utf8` are one locale. */
function canonical(locale: string): string {
  return locale.toLowerCase().replaceAll('-', '');
}

export function utf8Locale(installed: readonly string[]): string | undefined {
  const has = (locale: string): boolean => installed.some((name) => canonical(name) === canonical(locale));
  return ['C.UTF-8', 'en_US.UTF-8'].find(has) ?? installed.find((name) => canonical(name).endsWith('.utf8'));
}

/** The locale variables of `env`, with each locale that the host lacks replaced by a UTF-8 one that it has. */
export function usableLocale(env: Record<string, string>, installed: readonly string[]): Record<string, string> {
  const fallback = utf8Locale(installed) ?? 'C.UTF-8';
  const known = new Set(installed.map(canonical));
  const given = Object.entries(env).filter(([name, value]) => LOCALE_VARIABLE.test(name) && value);
  return {
    LANG: fallback,
    ...Object.fromEntries(given.map(([name, value]) => [name, known.has(canonical(value)) ? value : fallback])),
  };
}

function usableTerm(
  term: string,
  terminfo: string | undefined,
  env: Record<string, string>,
  places: Places,
): Record<string, string> {
  if (term === 'dumb' || !isTerminalName(term)) return { TERM: FALLBACK_TERM };
  if (findTerminfo(term, env)) return { TERM: term };
  if (!terminfo) return { TERM: FALLBACK_TERM };
  const directory = places.subdirectory('terminfo');
  for (const path of terminfoPaths(directory, term)) {
    mkdirSync(dirname(path), { recursive: true });
    writeWhole(path, Buffer.from(terminfo, 'base64'));
  }
  return { TERM: term, TERMINFO: directory };
}

/** The laptop's terminal type and locale, in a form that works on this host. What the login has set comes first. */
export async function terminalEnvironment(
  { terminalEnv, terminfo }: SessionRequest,
  env: Record<string, string>,
  configuredTerm: string | undefined,
  places: Places,
): Promise<Record<string, string>> {
  const hasLocale = Object.entries(env).some(([name, value]) => LOCALE_VARIABLE.test(name) && value);
  const added = Object.entries(terminalEnv).filter(
    ([name]) => !env[name] && !(hasLocale && LOCALE_VARIABLE.test(name)),
  );
  return {
    ...Object.fromEntries(added),
    ...usableLocale({ ...env, ...Object.fromEntries(added) }, await hostLocales()),
    ...(configuredTerm ? { TERM: configuredTerm } : usableTerm(terminalEnv.TERM ?? '', terminfo, env, places)),
  };
}
