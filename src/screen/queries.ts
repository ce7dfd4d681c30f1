import type { Emulator } from './emulator';
import { CSI, ESC } from './sequences';

const ST = `${ESC}\\`;
const END = String.raw`(?:\x07|\x1b\\)`;
/** Nobody is looking, so a cell has a typical size and the colours are white on black. */
const CELL = { width: 8, height: 16 };

export interface QueryKind {
  /** What follows the ESC. */
  asks: string;
  /** A terminal's answer. */
  reply: RegExp;
  /** Where this is missing, the emulator answers. */
  answer?: (query: string, emulator: Emulator) => string;
}

function answerColours(query: string, emulator: Emulator): string {
  const end = query.endsWith('\x07') ? '\x07' : ST;
  const [first = '', ...rest] = query.slice(2, -end.length).split(';');
  const slots =
    first === '4'
      ? rest.filter((part) => part !== '?').map((index) => `4;${index}`)
      : rest.map((_, index) => String(Number(first) + index));
  const usual = (slot: string): string =>
    slot === '11' || slot === '4;0' ? 'rgb:0000/0000/0000' : 'rgb:ffff/ffff/ffff';
  return slots.map((slot) => `${ESC}]${slot};${emulator.extras.colours.get(slot) ?? usual(slot)}${end}`).join('');
}

function answerSize(query: string, { cols, rows }: Emulator): string {
  const asked = Number(query.slice(2, 4));
  if (asked === 16) return `${CSI}6;${CELL.height};${CELL.width}t`;
  return asked >= 18
    ? `${CSI}${asked - 10};${rows};${cols}t`
    : `${CSI}${asked - 10};${rows * CELL.height};${cols * CELL.width}t`;
}

const KINDS: readonly QueryKind[] = [
  { asks: String.raw`\[0?c`, reply: /\x1b\[\?[\d;]*c/ },
  { asks: String.raw`\[>0?c`, reply: /\x1b\[>[\d;]*c/ },
  { asks: String.raw`\[=0?c`, reply: /\x1bP!\|[^\x1b]*\x1b\\/, answer: () => `${ESC}P!|00000000${ST}` },
  { asks: String.raw`\[5n`, reply: /\x1b\[[03]n/ },
  { asks: String.raw`\[\??6n`, reply: /\x1b\[\??\d+;\d+(?:;\d+)?R/ },
  { asks: String.raw`\[\?996n`, reply: /\x1b\[\?997;\dn/, answer: () => `${CSI}?997;1n` },
  { asks: String.raw`\[\??\d{1,5}\$p`, reply: /\x1b\[\??\d+;\d\$y/ },
  { asks: String.raw`\[>0?q`, reply: /\x1bP>\|[^\x1b]*\x1b\\/, answer: () => `${ESC}P>|hawser${ST}` },
  { asks: String.raw`\[\?u`, reply: /\x1b\[\?\d+u/, answer: (_, { keyboardFlags }) => `${CSI}?${keyboardFlags}u` },
  { asks: String.raw`\[\?4m`, reply: /\x1b\[>4;\dm/, answer: (_, { extras }) => `${CSI}>4;${extras.modifyOtherKeys}m` },
  { asks: String.raw`\[1[45689](?:;[02])?t`, reply: /\x1b\[[45689];\d+;\d+t/, answer: answerSize },
  { asks: String.raw`P\$q[^\x1b]{0,8}\x1b\\`, reply: /\x1bP[01]\$r[^\x1b]*\x1b\\/ },
  {
    asks: String.raw`P\+q[\da-fA-F;]{0,512}\x1b\\`,
    reply: /\x1bP[01]\+r[^\x1b]*\x1b\\/,
    answer: (query) => `${ESC}P0+r${query.slice(4)}`,
  },
  {
    asks: String.raw`\](?:1[0-2](?:;\?){1,3}|4(?:;\d{1,3};\?){1,256})${END}`,
    reply: /\x1b\](?:1[0-2]|4;\d+);rgba?:[^\x07\x1b]*(?:\x07|\x1b\\)/,
    answer: answerColours,
  },
  // A terminal without kitty graphics says nothing.
  { asks: String.raw`_G[^\x1b;]{0,200}a=q[^\x1b]{0,200}\x1b\\`, reply: /\x1b_G[^\x1b]*\x1b\\/, answer: () => '' },
];

const QUERY = new RegExp(`\\x1b(?:${KINDS.map(({ asks }) => `(${asks})`).join('|')})`, 'g');

export function* findQueries(text: string): Generator<{ index: number; text: string; kind: QueryKind }> {
  for (const match of text.matchAll(QUERY)) {
    const kind = KINDS.find((_, index) => match[index + 1] !== undefined);
    if (kind) yield { index: match.index, text: match[0], kind };
  }
}

const REPORT = new RegExp(
  [...KINDS.map(({ reply }) => reply.source), /\x1b\[[IO]/.source, /\x1b\[<35;\d+;\d+M/.source].join('|'),
  'g',
);

/** True for input that the terminal made by itself: answers, focus changes and a mouse passing over. */
export function isReport(input: Buffer): boolean {
  return input[0] === 0x1b && input.toString('latin1').replace(REPORT, '') === '';
}

/** Old output without what must happen only once: queries, bells, notifications and clipboard writes. */
export function withoutEffects(output: Buffer): Buffer {
  const calm = output
    .toString('latin1')
    .replace(QUERY, '')
    .replace(/\x1b\](\d*)[^\x07\x1b]*(?:\x07|\x1b\\)|\x07/g, (sequence, code?: string) =>
      code === undefined || ['9', '52', '99', '777'].includes(code) ? '' : sequence,
    );
  return Buffer.from(calm, 'latin1');
}
