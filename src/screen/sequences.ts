// Output is searched as latin1 text, one character per byte, so that the regex engine does the per-byte work.

export const ESC = '\x1b';
export const CSI = '\x1b[';
/** Abandons whatever escape sequence a terminal is in the middle of. */
export const CANCEL = '\x18';

const OPEN_SEQUENCE = /^\x1b(?:[\x20-\x2f]*|\[[\x20-\x3f]*|\][^\x07\x18\x1a\x1b]*\x1b?|[P_^X][^\x18\x1a\x1b]*\x1b?)$/;
const OPEN_CHARACTER = /(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/;

/** How many bytes at the end of `text` belong to an escape sequence or a UTF-8 character that is not complete. */
export function unfinishedLength(text: string): number {
  const last = text.lastIndexOf(ESC);
  // A final ESC may be the first half of a string's terminator.
  const starts = last === text.length - 1 && last > 0 ? [text.lastIndexOf(ESC, last - 1), last] : [last];
  const start = starts.find((index) => index >= 0 && OPEN_SEQUENCE.test(text.slice(index)));
  return start === undefined ? (OPEN_CHARACTER.exec(text.slice(-3))?.[0].length ?? 0) : text.length - start;
}

const NOT_PLAIN = /[\x0e\x0f]|\x1b(?!\[[\d;:]*[mK])|\xc2[\x80-\x9f]/;

/** Plain output only prints, colours and moves down. Once it has scrolled away, its pen is all that is left of it. */
export function isPlain(text: string): boolean {
  return !NOT_PLAIN.test(text);
}

/** The colour and style sequences that decide the pen after these pieces of plain output. */
export function penAfter(pieces: readonly string[]): string {
  let pen = '';
  for (const piece of pieces.toReversed()) {
    if (!piece.includes(ESC)) continue;
    const reset = [`${CSI}0m`, `${CSI}m`, `${CSI}00m`].map((code) => piece.lastIndexOf(code)).find((at) => at >= 0);
    pen = (piece.slice(reset ?? 0).match(/\x1b\[[\d;:]*m/g) ?? []).join('') + pen;
    if (reset !== undefined) break;
  }
  return pen;
}
