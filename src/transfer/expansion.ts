// What a shell would make of a path on the host: `~`, `~user` and wildcards. No shell ever sees the path.
import { execFileSync } from 'node:child_process';
import { lstatSync, readdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { attempt } from '../errors';
import { namesIn } from '../state/files';
import { hasWildcards } from '../text/glob';
import { MAX_COMPLETIONS } from '../wire/copy';
import { asBytes } from './messages';
import { asWritten } from './paths';
import type { Source } from './walk';
import { compileNamePattern, sourceName } from './wanted';

const bytesOf = (path: string): Buffer => Buffer.from(path, 'latin1');
const exists = (path: string): boolean => attempt(() => lstatSync(bytesOf(path))) !== undefined;

/** The directory that a path starts from, and the rest of it. */
function splitStart(path: string, base: string): [start: string, rest: string] {
  const [, user, rest = ''] = /^~([A-Za-z_][\w.-]*|)(?:\/|$)(.*)/s.exec(path) ?? [];
  if (user === undefined) return path.startsWith('/') ? ['', path.slice(1)] : [base, path];
  // Node can look up only its own user.
  const home = user ? execFileSync('/bin/sh', ['-c', `printf %s ~${user}`], { encoding: 'utf8' }) : homedir();
  return home.startsWith('/') ? [home, rest] : [base, path];
}

export function expandTilde(path: string, base = homedir()): string {
  return asWritten(splitStart(path, base).join('/'));
}

function matchesIn(directory: string, pattern: string): string[] {
  if (!hasWildcards(pattern) && !pattern.includes('\\')) return [`${directory}/${pattern}`];
  const names = attempt(() => readdirSync(bytesOf(`${directory}/`), 'latin1')) ?? [];
  return names
    .filter(compileNamePattern(pattern))
    .sort()
    .map((name) => `${directory}/${name}`);
}

/** The sources that a path stands for. One that exists as written is no pattern, and one with no match stands for itself. */
export function expandSource(pattern: string, base = homedir()): Source[] {
  const [start = '', rest = ''] = splitStart(pattern, base).map(asBytes);
  const literal = `${start}/${rest}`;
  const source = (path: string, name: string): Source => ({ path: bytesOf(path), name: bytesOf(name), follow: true });
  const found = exists(literal)
    ? []
    : rest
        .split('/')
        .reduce((paths, part) => paths.flatMap((path) => matchesIn(path, part)), [start])
        .filter(exists);
  return found.length > 0
    ? found.map((path) => source(path, sourceName(path)))
    : [source(literal, asBytes(sourceName(pattern)))];
}

/** The paths that begin with `prefix`, spelled as it is. */
export function pathsBeginning(prefix: string, base?: string): string[] {
  const typedDirectory = prefix.slice(0, prefix.lastIndexOf('/') + 1);
  const start = prefix.slice(typedDirectory.length);
  const directory = expandTilde(typedDirectory, base);
  return namesIn(directory)
    .filter((name) => name.startsWith(start) && (start !== '' || !name.startsWith('.')))
    .sort()
    .slice(0, MAX_COMPLETIONS)
    .map((name) => typedDirectory + name + (attempt(() => statSync(`${directory}/${name}`).isDirectory()) ? '/' : ''));
}
