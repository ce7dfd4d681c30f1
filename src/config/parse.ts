import { parse, TomlError } from 'smol-toml';
import * as v from 'valibot';
import { HawserError } from '../errors';
import { nearest } from '../text/nearest';
import { CONNECT_KEYS, type Key, SESSION_KEYS, type Settings, spelling } from './keys';

export interface Config {
  defaults: Partial<Settings>;
  /** By name or pattern. */
  hosts: Map<string, Partial<Settings>>;
  /** Tables that can never apply. */
  warnings: string[];
}

const HOST_PATTERN =
  /^(ssh:\/\/)?([\p{L}\p{N}_.@+\\*?-]+@)?([\p{L}\p{N}_.+/%*?-]+|\[[\w.%*?]*:[\w:.%*?-]*\]|[\da-f*?]*:[\da-f*?]*:[\da-f:*?]*)(:[\d*?]+)?$/iu;

/** What word processors and web pages put in place of plain characters. */
const LOOKALIKES: [RegExp, what: string, remedy: string][] = [
  [/[\u00a0\u202f\u2007]/u, 'a no-break space', 'type a plain space'],
  [/[^\S\x00-\x7f\ufeff]/u, 'an unusual space', 'type a plain space'],
  [/\p{Cf}/u, 'an invisible character', 'remove it'],
  [/[\u2018-\u201f\u00ab\u00bb]/u, 'a curly quote', 'type a straight one'],
  [/[\u2010-\u2015\u2212]/u, 'a dash', 'type a plain hyphen'],
  [/[\uff01-\uff5e]/u, 'a full-width character', 'type the plain one'],
];

/** Names a character that the user cannot see to be wrong, as the end of an error message. */
function lookalikeIn(line: string): string {
  const code = line.replace(/\s#.*/, '');
  for (const [pattern, what, remedy] of LOOKALIKES) {
    const found = pattern.exec(code);
    const number = found?.[0].codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0');
    if (found) return `; column ${found.index + 1} has ${what} (U+${number}), so ${remedy}`;
  }
  return '';
}

/** Reads UTF-8 and UTF-16, with or without a byte-order mark, and any line ending. */
function decode(bytes: Buffer, file: string): string {
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const wide = bytes.length % 2 === 0 && (bigEndian || bytes[0] === 0xff || bytes[1] === 0);
  const text = wide ? (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le') : bytes.toString();
  const lines = text.replace(/^\ufeff/, '').split(/\r\n?|\n/);
  const garbled = lines.findIndex((line) => /^[^#]*\ufffd/.test(line));
  if (garbled >= 0) throw new HawserError(`${file}:${garbled + 1}: this line is not UTF-8; save the file as UTF-8`);
  return lines
    .map((line) => line.replace(/^([\s\w.-]+=\s*)(true|false)\b/i, (_, key, value) => key + value.toLowerCase()))
    .join('\n');
}

/** `forward-agent`, `Forward_Agent` and `forwardAgent` are one key. */
function canonical(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '');
}

function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function innerTables(table: Record<string, unknown>): string[] {
  const [name, inner] = Object.entries(table)[0] ?? [];
  return name && isTable(inner) && !['connect', 'env'].includes(name) ? [name, ...innerTables(inner)] : [];
}

/** The line on which the key at `path`, or failing that the nearest table around it, is written. */
function lineOf(text: string, path: readonly string[]): number {
  const partsOf = (dotted: string): string[] =>
    (dotted.match(/"[^"]*"|'[^']*'|[^.\s]+/g) ?? []).map((part) => part.replace(/^["']|["']$/g, ''));
  let table: string[] = [];
  let best = { line: 1, depth: 0 };
  text.split('\n').forEach((line, index) => {
    const [, header, key] = /^\s*(?:\[+(.+?)\]+\s*(?:#|$)|([^#=]+)=)/.exec(line) ?? [];
    if (header) table = partsOf(header);
    const written = header ? table : [...table, ...partsOf(key ?? '')];
    const depth = Math.min(written.length, path.length);
    if (depth > best.depth && written.slice(0, depth).every((part, at) => part === path[at]))
      best = { line: index + 1, depth };
  });
  return best.line;
}

class Reader {
  constructor(
    private readonly text: string,
    private readonly file: string,
  ) {}

  config(root: unknown): Config {
    const config: Config = { defaults: {}, hosts: new Map(), warnings: [] };
    for (const [name, value] of this.entries(root, [])) {
      if (canonical(name) === 'defaults') {
        config.defaults = this.settings(value, [name], SESSION_KEYS);
      } else if (canonical(name) === 'host') {
        for (const [host, table] of this.entries(value, [name], false)) {
          config.hosts.set(host, this.settings(table, [name, host], SESSION_KEYS));
          if (!HOST_PATTERN.test(host))
            config.warnings.push(
              this.describe(
                [name, host],
                'no host can have this name; write one name or pattern for each table, with only * and ? as wildcards',
              ),
            );
        }
      } else {
        this.fail(
          [name],
          isTable(value)
            ? `unknown table; did you mean ${nearest(name, ['defaults', 'host'])}?`
            : 'a key belongs under [defaults] or [host.NAME]',
        );
      }
    }
    return config;
  }

  private fail(path: readonly string[], problem: string): never {
    throw new HawserError(this.describe(path, problem));
  }

  private describe(path: readonly string[], problem: string): string {
    const line = lineOf(this.text, path);
    return `${this.file}:${line}: ${path.join('.')}: ${problem}${lookalikeIn(this.text.split('\n')[line - 1] ?? '')}`;
  }

  private entries(table: unknown, path: readonly string[], areKeys = true): [string, unknown][] {
    if (!isTable(table)) this.fail(path, `it must be a table, as in [${path.join('.')}]`);
    const names = Object.keys(table);
    const twin =
      areKeys && names.find((name, index) => names.findIndex((other) => canonical(other) === canonical(name)) < index);
    if (twin) this.fail([...path, twin], 'it is set twice, in two spellings');
    return Object.entries(table);
  }

  private settings(table: unknown, path: readonly string[], keys: Record<string, Key<unknown>>): Partial<Settings> {
    const settings: Partial<Settings> = {};
    for (const [written, value] of this.entries(table, path)) {
      const here = [...path, written];
      if (keys === SESSION_KEYS && canonical(written) === 'connect') {
        Object.assign(settings, this.settings(value, here, CONNECT_KEYS));
        continue;
      }
      const [name, key] = Object.entries(keys).find(([known]) => canonical(known) === canonical(written)) ?? [];
      if (!name || !key) this.fail(here, this.advice(written, value, path, keys));
      const result = v.safeParse(key.schema, value);
      if (!result.success) this.fail(here, `it must be ${key.expected}`);
      Object.assign(settings, { [name]: result.output });
    }
    return settings;
  }

  private advice(written: string, value: unknown, path: readonly string[], keys: object): string {
    const guess = nearest(spelling(written), [
      ...Object.keys({ ...SESSION_KEYS, ...CONNECT_KEYS }).map(spelling),
      'connect',
    ]);
    const home = keys === SESSION_KEYS ? [...path, 'connect'] : path.slice(0, -1);
    const belongsHere = guess === 'connect' || Object.keys(keys).some((name) => spelling(name) === guess);
    if (isTable(value) && guess !== 'connect' && path.length === 2 && keys === SESSION_KEYS) {
      return `unknown table; a host name with dots needs quotes, as in [host."${[path[1], written, ...innerTables(value)].join('.')}"]`;
    }
    return `unknown key; did you mean ${guess}${belongsHere ? '' : ` under [${home.join('.')}]`}?`;
  }
}

/** Any mistake stops the command, because a key that was ignored could be the one that turns agent forwarding off. */
export function parseConfig(bytes: Buffer, file: string): Config {
  const text = decode(bytes, file);
  try {
    return new Reader(text, file).config(parse(text));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = text.split('\n')[error.line - 1] ?? '';
    const key = /^\s*([\w.-]+)/.exec(line)?.[1];
    const problem = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    throw new HawserError(
      `${file}:${error.line}: ${key ? `${key}: ` : ''}not valid TOML: ${problem}${lookalikeIn(line)}`,
    );
  }
}
