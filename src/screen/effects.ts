// Which tokens do something besides drawing on the screen.
import { bytesOf, Filter } from './filter';
import { OUTPUT } from './grammar';
import { questionIn } from './queries';
import { type Sequence, tokenize } from './tokenizer';

/** `more` continues a write that has been counted. Whatever is not plainly a write is `other`, and may be a read. */
export type ClipboardUse = 'write' | 'more' | 'other';

/** The usual number and kitty's. */
const CLIPBOARD_NUMBERS = [52, 5522];
/** iTerm2's numbers, which serve much else as well. */
const ITERM_NUMBERS = [50, 1337];
const CLIPBOARD_WRITES: [RegExp, ClipboardUse][] = [
  [/^52;\w{0,16};[\w+/=! -]*$/, 'write'],
  [/^5522;type=write(?::(?!type=)\w+=[\w+/=.-]*){0,16};?$/, 'write'],
  [/^5522;type=w(?:data|alias)(?::(?!type=)\w+=[\w+/=.-]*){0,16}(?:;[\w+/=]*)?$/, 'more'],
  [/^(?:50|1337);Copy(?:ToClipboard)?=[\w+/=:]*$/, 'write'],
];

/**
 * Whether any terminal could read one of `numbers` at the start of this OSC. Some skip strange bytes inside the
 * number, some stop at them, and some let a long number overflow.
 */
function mayBeNumbered({ bytes }: Sequence, numbers: readonly number[]): boolean {
  let value = 0;
  for (const [digits] of (/^[^;A-Za-z]*/.exec(bytes)?.[0] ?? '').matchAll(/\d+/g)) {
    value = Number(`${value}${digits}`);
    if (value >= 2 ** 31 || numbers.includes(value % 2 ** 16)) return true;
  }
  return false;
}

export function clipboardUse(sequence: Sequence): ClipboardUse | undefined {
  if (sequence.kind !== 'osc') return undefined;
  const { bytes, body, ending } = sequence;
  // tmux needs no semicolon after the number, but then it does need one before well-formed data.
  const hasData = /^[^A-Za-z]*;/.test(body) || /;(?:\?|[\w+/= ]*$)/.test(body);
  // xterm.js takes the number alone for a sequence with empty data.
  const bare = /^[\d\x7f-\xff]*$/.test(body);
  // tmux reads on past a C1 control, so the data may be yet to come.
  const unfinished = ending === 'interrupted' && /^\d\d/.test(body);
  const touches =
    ((hasData || bare || unfinished) && mayBeNumbered(sequence, CLIPBOARD_NUMBERS)) ||
    (mayBeNumbered(sequence, ITERM_NUMBERS) && /^[^A-Za-z]*copy/i.test(body.replace(/[\x80-\xff]/g, '')));
  if (!touches) return undefined;
  const regular = ending === 'complete' && /^\x1b\]\d+;/.test(bytes) && !bytes.endsWith('\x9c');
  return (regular && CLIPBOARD_WRITES.find(([pattern]) => pattern.test(body))?.[1]) || 'other';
}

/** OSC 9 with a small number first is one of ConEmu's commands, such as progress, and no message. */
const NOTIFICATION = /^(?:9;(?!(?:[1-9]|1[0-2])(?:;|$))|99;|777;notify;|1337;(?:RequestAttention|Notification)=)/;

/** What calls for the user's attention. */
export function alertIn(sequence: Sequence): 'bell' | 'notification' | undefined {
  const { kind, body, ending } = sequence;
  if (kind === 'control') return body === '\x07' ? 'bell' : undefined;
  return kind === 'osc' && ending === 'complete' && NOTIFICATION.test(body) && !questionIn(sequence)
    ? 'notification'
    : undefined;
}

/** The words of a notification. Undefined for a part of one of kitty's that has none. */
export function notificationText({ body }: Sequence): string | undefined {
  const [number, ...fields] = Buffer.from(body, 'latin1').toString().split(';');
  const [first = '', ...rest] = fields;
  if (number === '9') return fields.join(';');
  if (number === '777') return [rest[0], rest.slice(1).join(';')].filter(Boolean).join(': ');
  if (number !== '99') return '';
  const keys = first.split(':');
  if (keys.some((key) => /^p=(?!title$|body$)/.test(key))) return undefined;
  return keys.includes('e=1') ? Buffer.from(rest.join(), 'base64').toString() : rest.join(';');
}

/** Whether more of this notification is to come, as kitty's protocol allows. */
export function isUnfinishedNotification({ body }: Sequence): boolean {
  return /^99;(?:[^;]*:)?d=0[:;]/.test(body);
}

/** Images, text of other sizes, and attributes or erasures by rectangle. */
const UNMODELLED: Partial<Record<Sequence['kind'], RegExp>> = {
  dcs: /^[\d;]*[pq]/,
  apc: /^G/,
  osc: /^(?:66;|1337;(?:Multipart)?File=)/,
  esc: /^#[346]$/,
  csi: /^[\d;]*(?:\$[rt{]|\+T)$/,
};

/** Whether it draws something that the screen model does not keep. */
export function isUnmodelled(sequence: Sequence): boolean {
  return UNMODELLED[sequence.kind]?.test(sequence.body) === true && !questionIn(sequence);
}

/** Old output without what must happen only once: queries, bells, notifications and clipboard writes. */
export function withoutEffects(output: Buffer): Buffer {
  const happensOnce = (sequence: Sequence): unknown =>
    // The live output will bring the rest of a sequence that is open at the end.
    !(sequence.end === output.length && sequence.ending === 'interrupted') &&
    (questionIn(sequence) ?? alertIn(sequence) ?? clipboardUse(sequence));
  const filter = new Filter([(sequence) => (happensOnce(sequence) ? undefined : sequence)]);
  return bytesOf(filter.apply(tokenize(output, OUTPUT)));
}
