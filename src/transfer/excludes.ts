import { compileGlob, hasWildcards } from '../text/glob';
import { asBytes, CONTENTS } from './messages';

export type Excludes = (path: string, isDirectory: boolean) => boolean;

function compileOne(written: string): Excludes {
  const directoriesOnly = written.endsWith('/');
  const pattern = asBytes(written).replace(/^\/|\/$/g, '');
  // Without a wildcard, a backslash is just a character.
  const glob = hasWildcards(pattern) ? pattern : pattern.replaceAll('\\', '\\\\');
  const matches = compileGlob(glob);
  const anchored = written.startsWith('/');
  return (path, isDirectory) => {
    if (directoriesOnly && !isDirectory) return false;
    const tails = anchored ? [path] : path.split('/').map((_, index, parts) => parts.slice(index).join('/'));
    if (!anchored && glob.startsWith('**/')) tails.push(`/${path}`);
    return tails.some((tail) => matches(tail) || (isDirectory && glob.endsWith('/***') && matches(`${tail}/`)));
  };
}

/**
 * Patterns as rsync's --exclude reads them: one matches the end of a path at any depth, unless it begins with a
 * slash, and only directories if it ends with one. Paths begin with the source's own name.
 */
export function compileExcludes(patterns: readonly string[]): Excludes {
  const all = patterns.map(compileOne);
  return (path, isDirectory) => {
    const relative = path.startsWith(`${CONTENTS}/`) ? path.slice(CONTENTS.length + 1) : path;
    return path !== CONTENTS && all.some((matches) => matches(relative, isDirectory));
  };
}
