// Which tokens ask the terminal something, and which are its replies. A query and its reply share a subject.
import { colourRequests } from './colours';
import type { SequenceKind } from './grammar';
import type { Sequence, Token } from './tokenizer';

/** The subject, in which `$1` is the pattern's first group, or a function that finds any number of them. */
type Subjects = string | ((body: string) => string[]);
type Table = Partial<Record<SequenceKind, [body: RegExp, subjects: Subjects][]>>;

const colours = (asking: boolean) => (body: string) =>
  colourRequests(body).flatMap(([slot, value]) => ((value === '?') === asking ? [`colour ${slot}`] : []));
const capabilities = (body: string): string[] =>
  body
    .replace(/^\d?\+[qr]/, '')
    .split(';')
    .map((entry) => `capability ${entry.split('=')[0]?.toLowerCase()}`);

const QUERIES: Table = {
  esc: [[/^Z$/, 'attributes']],
  csi: [
    [/^0*(?:[;:][\d;:]*)?c$/, 'attributes'],
    [/^>0*(?:[;:][\d;:]*)?c$/, 'model'],
    [/^=0*c$/, 'unit'],
    [/^>0*q$/, 'version'],
    [/^0*5(?:[;:][\d;:]*)?n$/, 'status'],
    [/^\??0*6(?:[;:][\d;:]*)?n$/, 'cursor'],
    [/^\?996n$/, 'theme'],
    [/^\?[\d;]+n$/, 'device'],
    [/^(\??)0*(\d{1,9})(?:[;:][\d;:]*)?\$p$/, 'mode $1$2'],
    [/^\?u$/, 'keyboard'],
    [/^\?(\d)m$/, 'modifiers $1'],
    [/^\?(\d)g$/, 'key-format $1'],
    [/^1([1345689])(?:;\d*){0,2}t$/, 'window $1'],
    [/^2[01](?:;\d*){0,2}t$/, 'title'],
    [/^\?(\d);[1-4](?:;\d*){0,2}S$/, 'graphics $1'],
    [/^[01]?x$/, 'parameters'],
    [/^[\d;]*\*y$/, 'checksum'],
    [/^[12]\$w$|^[\d;]+\$u$|^&u$/, 'presentation'],
    [/^"v$/, 'extent'],
    [/^[\d;]*#\|$/, 'rendition'],
    [/^#R$/, 'colour-stack'],
    [/^[01]?'\|$/, 'locator'],
  ],
  dcs: [
    [/^\$q/, 'setting'],
    [/^\+q/, capabilities],
    [/^\+Q/, 'resource'],
  ],
  osc: [
    [/^(?:4|1\d);/, colours(true)],
    [/^(5|21|22|50);(?:.*[;=])?\?/, 'osc $1'],
    [/^(6[012])(?:;|$)/, 'osc $1'],
    [/^7501;\?(?::|$)/, 'program-status'],
    [/^99;(?:[^;]*:)?p=(?:\?|alive)/, 'osc 99'],
    [/^1337;(?:Report(?:CellSize|Variable)|Capabilities)/, 'osc 1337'],
  ],
  apc: [[/^G(?:[^;]*,)?a=q/, 'image']],
};

const REPLIES: Table = {
  csi: [
    [/^\?[\d;]*c$/, 'attributes'],
    [/^>[\d;]*c$/, 'model'],
    [/^[03]n$/, 'status'],
    [/^\??\d+;\d+(?:;\d+)?R$/, 'cursor'],
    [/^\?997;\dn$/, 'theme'],
    [/^\?[\d;]+n$|^\d+\*\{$/, 'device'],
    [/^(\??\d+);\d\$y$/, 'mode $1'],
    [/^\?\d+u$/, 'keyboard'],
    [/^>(\d)(?:;\d*)?m$/, 'modifiers $1'],
    [/^>(\d)(?:;\d*)?f$/, 'key-format $1'],
    [/^[12]t$/, 'window 1'],
    [/^([345689]);\d+;\d+t$/, 'window $1'],
    [/^48;[\d;:]+t$/, 'resized'],
    [/^\?(\d);[\d;]+S$/, 'graphics $1'],
    [/^[23];[\d;]+x$/, 'parameters'],
    [/^[\d;]+"w$/, 'extent'],
    [/^0[\d;:]*m$/, 'rendition'],
    [/^\??[\d;]*#Q$/, 'colour-stack'],
    [/^[\d;]*&w$/, 'locator'],
  ],
  dcs: [
    [/^!\|/, 'unit'],
    [/^>\|/, 'version'],
    [/^[01]\$r/, 'setting'],
    [/^[01]\+r/, capabilities],
    [/^[01]\+R/, 'resource'],
    [/^\d*!~/, 'checksum'],
    [/^\d(?:\$[us]|!u)/, 'presentation'],
  ],
  osc: [
    [/^(?:4|1\d);/, colours(false)],
    [/^[Ll]/, 'title'],
    [/^(5|21|22|50|6[012]|99|1337)(?:;|$)/, 'osc $1'],
  ],
  apc: [[/^G/, 'image']],
};

function lookUp(table: Table, { kind, body }: Sequence): string[] | undefined {
  for (const [pattern, subjects] of table[kind] ?? []) {
    const match = pattern.exec(body);
    if (!match) continue;
    if (typeof subjects === 'string') return [subjects.replace(/\$(\d)/g, (_, group) => match[group] ?? '')];
    const found = subjects(body);
    return found.length > 0 ? found : undefined;
  }
  return undefined;
}

/** What a token of the output asks for. Some terminals act on a string however it ends. */
export function questionIn(sequence: Sequence): string[] | undefined {
  return lookUp(QUERIES, sequence);
}

/** What a token of the input answers. */
export function replyIn(token: Token): string[] | undefined {
  return token.kind !== 'text' && token.ending === 'complete' ? lookUp(REPLIES, token) : undefined;
}

/** Whether a reply about `replied` settles `asked`. A terminal that lacks a capability may not say which. */
export function settles(replied: string, asked: string): boolean {
  return replied === asked || (replied === 'capability ' && asked.startsWith(replied));
}

/** Every terminal answers these, so a program may wait for ever. Any other query needs a time-out. */
export function isAlwaysAnswered(subject: string): boolean {
  return subject === 'attributes' || subject === 'status' || subject === 'cursor';
}

/** True for input that the terminal made by itself: replies, focus changes and a mouse passing over. */
export function isReport(token: Token): boolean {
  return replyIn(token) !== undefined || (token.kind === 'csi' && /^(?:[IO]|<35;\d+;\d+M)$/.test(token.body));
}
