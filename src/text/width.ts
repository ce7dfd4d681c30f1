// How many cells text takes. One set of rules serves tables, hawser's own lines and the screen model.
import { eastAsianWidth } from 'get-east-asian-width';

/** Marks, format characters but for the soft hyphen, and the vowels and finals of decomposed Hangul. */
const ZERO_WIDTH = /(?!\xad)[\p{Mn}\p{Me}\p{Cf}\u1160-\u11ff\ud7b0-\ud7ff]/u;
const JOINER = 0x200d;
const EMOJI_STYLE = 0xfe0f;

/** What a code point is, and what the cluster that ends with it is. */
const Kind = { other: 0, picture: 1, keycap: 2, flagHalf: 3, skinTone: 4, pictureAndJoiner: 5 } as const;

/**
 * The cluster that ends with some code point, packed as xterm.js wants it: its kind from bit 3 on, its cells in
 * bits 1 and 2, and in bit 0 whether the code point joined the one before. Zero stands for no cluster.
 */
export type Cluster = number;

const ASCII: Cluster = 1 << 1;
/** Filled as code points are met. Pages that are never written are never resident. */
let known: Uint8Array | undefined;

function kindOf(character: string): number {
  if (/\p{Regional_Indicator}/u.test(character)) return Kind.flagHalf;
  if (/\p{Emoji_Modifier}/u.test(character)) return Kind.skinTone;
  if (/\p{Extended_Pictographic}/u.test(character)) return Kind.picture;
  return /[\d#*]/.test(character) ? Kind.keycap : Kind.other;
}

/** A code point on its own. One without width has bit 0 set, so the result is never zero. */
function alone(code: number): Cluster {
  known ??= new Uint8Array(0x110000);
  const cached = known[code];
  if (cached) return cached;
  const character = String.fromCodePoint(code);
  const cluster = ZERO_WIDTH.test(character) ? 1 : (kindOf(character) << 3) | (eastAsianWidth(code) << 1);
  known[code] = cluster;
  return cluster;
}

export function cellsOf(cluster: Cluster): number {
  return (cluster >> 1) & 3;
}

/** The cluster once `code` has been printed after `before`. */
export function extendCluster(code: number, before: Cluster): Cluster {
  if (code > 0x39 && code < 0x7f) return ASCII;
  const own = alone(code);
  const was = before >> 3;
  if (was === Kind.other) return own & 1 ? before | 1 : own;
  const joined = (kind: number, cells: number): Cluster => (kind << 3) | (cells << 1) | 1;
  const is = own >> 3;
  if (code === EMOJI_STYLE && was !== Kind.flagHalf) return joined(was, 2);
  if (code === JOINER && was === Kind.picture) return joined(Kind.pictureAndJoiner, cellsOf(before));
  if (own & 1) return before | 1;
  if (was === Kind.flagHalf && is === Kind.flagHalf) return joined(Kind.other, 2);
  const continues = was === Kind.picture ? is === Kind.skinTone : was === Kind.pictureAndJoiner && is === Kind.picture;
  return continues ? joined(Kind.picture, 2) : own;
}

/** The scripts of South Asia, and symbols and emoji but for lines, blocks and Braille. */
const DOUBTFUL =
  /[\xad\u0900-\u0dff\u1000-\u1dff\u2190-\u24ff\u25a0-\u27ff\u2900-\u2fff\u3200-\u33ff\u4dc0-\u4dff\ud800-\uf8ff]|\ufe0f|\u200d/;

/** Whether terminals disagree about the width of a cell's text. */
export function isDoubtful(text: string): boolean {
  return (text.length > 1 || text > '~') && DOUBTFUL.test(text);
}

/** Splits printable text into what a terminal puts into one cell, or into two. */
function clustersOf(text: string): { text: string; cells: number }[] {
  const clusters: { text: string; cells: number }[] = [];
  let cluster = 0;
  for (const character of text) {
    cluster = extendCluster(character.codePointAt(0) ?? 0, cluster);
    const joined = cluster & 1 ? clusters.pop() : undefined;
    clusters.push({ text: (joined?.text ?? '') + character, cells: cellsOf(cluster) });
  }
  return clusters;
}

/** Terminal cells that printable text takes. */
export function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : clustersOf(text).reduce((sum, { cells }) => sum + cells, 0);
}

/** Cuts text to `width` cells, ending a cut with an ellipsis. */
export function fit(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let kept = '';
  let used = 0;
  for (const cluster of clustersOf(text)) {
    used += cluster.cells;
    if (used >= width) break;
    kept += cluster.text;
  }
  return `${kept}…`;
}

export function pad(text: string, width: number): string {
  return text + ' '.repeat(Math.max(0, width - widthOf(text)));
}

/** Breaks text into rows of at most `width` cells, between words where it can. */
export function wrap(text: string, width: number): string[] {
  const rows: string[] = [];
  let row = '';
  let used = 0;
  for (const cluster of clustersOf(text)) {
    if (used + cluster.cells > width) {
      const space = row.lastIndexOf(' ');
      const cut = space > row.length / 2 ? space + 1 : row.length;
      rows.push(row.slice(0, cut));
      row = row.slice(cut);
      used = widthOf(row);
    }
    row += cluster.text;
    used += cluster.cells;
  }
  return [...rows, row];
}
