// What a receiver has asked for, so that a host cannot choose what lands on the laptop.
import { compileGlob } from '../text/glob';
import { asBytes, CONTENTS, type Item } from './messages';

/** The name under which `cp` sends a path: its last part, or `CONTENTS` if that is no name. */
export function sourceName(path: string): string {
  const trimmed = path.replace(/\/+$/, '');
  const last = trimmed.slice(trimmed.lastIndexOf('/') + 1);
  return last === '' || last === '..' || /^~[\w.-]*$/.test(trimmed) ? CONTENTS : last;
}

/** As in a shell, a wildcard does not match a leading dot. */
export function compileNamePattern(pattern: string): (name: string) => boolean {
  const matches = compileGlob(pattern);
  return (name) =>
    name === pattern || ((!name.startsWith('.') || /^\\?\./.test(pattern)) && name !== CONTENTS && matches(name));
}

function wanting(names: (name: string) => boolean, recursive: boolean): (item: Item) => boolean {
  return ({ path, kind }) => {
    const [name = '', inner] = path.split('/', 2);
    return names(name) && (recursive || (inner === undefined && kind !== 'directory'));
  };
}

export function wantingName(name: string, recursive: boolean): (item: Item) => boolean {
  return wanting((given) => given === asBytes(name), recursive);
}

/** `patterns` are the paths that a `cp` has asked a host for. */
export function wantingPatterns(patterns: readonly string[], recursive: boolean): (item: Item) => boolean {
  const all = patterns.map((pattern) => compileNamePattern(asBytes(sourceName(pattern))));
  return wanting((name) => all.some((matches) => matches(name)), recursive);
}
