import { HawserError } from '../errors';

const NAMED: Record<string, string> = {
  enter: '\r',
  return: '\r',
  tab: '\t',
  btab: '\x1b[Z',
  escape: '\x1b',
  esc: '\x1b',
  space: ' ',
  backspace: '\x7f',
  bspace: '\x7f',
  insert: '\x1b[2~',
  delete: '\x1b[3~',
  pageup: '\x1b[5~',
  pagedown: '\x1b[6~',
  f1: '\x1bOP',
  f2: '\x1bOQ',
  f3: '\x1bOR',
  f4: '\x1bOS',
  f5: '\x1b[15~',
  f6: '\x1b[17~',
  f7: '\x1b[18~',
  f8: '\x1b[19~',
  f9: '\x1b[20~',
  f10: '\x1b[21~',
  f11: '\x1b[23~',
  f12: '\x1b[24~',
};
const CURSOR_KEYS: Record<string, string> = { up: 'A', down: 'B', right: 'C', left: 'D', home: 'H', end: 'F' };

/** What a terminal sends for Ctrl with a character, if it has a code for that. */
export function withControl(character: string): string | undefined {
  if (character === '?') return '\x7f';
  return /^[ @-_a-z]$/.test(character) ? String.fromCharCode(character.charCodeAt(0) & 0x1f) : undefined;
}

function lookUp(name: string, applicationCursor: boolean): string | undefined {
  if ([...name].length === 1) return name;
  const lower = name.toLowerCase();
  if (Object.hasOwn(NAMED, lower)) return NAMED[lower];
  if (Object.hasOwn(CURSOR_KEYS, lower)) return `\x1b${applicationCursor ? 'O' : '['}${CURSOR_KEYS[lower]}`;
  if (/^0x[0-7]?[\da-f]$/.test(lower)) return String.fromCharCode(Number(lower));
  const [, control, meta, rest = ''] = /^(?:(\^|(?:c|ctrl|control)[-+])|((?:m|alt|meta)[-+]))(.+)$/i.exec(name) ?? [];
  const inner = (control || meta) && name.length < 32 ? lookUp(rest, applicationCursor) : undefined;
  return inner === undefined ? undefined : meta ? `\x1b${inner}` : withControl(inner);
}

/** What a terminal sends for a key named as in tmux: `C-c`, `M-x`, `Enter`, `Up`, `F5`. */
export function keyBytes(name: string, applicationCursor = false): string {
  const bytes = lookUp(name, applicationCursor);
  if (bytes === undefined)
    throw new HawserError(`"${name}" is not a key; write it like C-c, M-x, Enter, Escape, Up or F5`, 'usage');
  return bytes;
}

export function detachKeyOf(name: string): string | undefined {
  return singleKey(name, 'detach');
}

export function escapeKeyOf(name: string): string | undefined {
  return singleKey(name, 'escape');
}

/** It must be one character, so that it can be told from typing at once. */
function singleKey(name: string, role: string): string | undefined {
  if (name.toLowerCase() === 'none') return undefined;
  const bytes = keyBytes(name);
  if (!/^[\x00-\x1a\x1c-\x7f]$/.test(bytes))
    throw new HawserError(`"${name}" cannot be the ${role} key; choose a control key such as C-]`, 'usage');
  return bytes;
}
