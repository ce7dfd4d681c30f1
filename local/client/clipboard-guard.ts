import { CANCEL } from '../../src/screen/sequences';

/** Terminals skip control characters inside a sequence, and some take the C1 form of its opening. */
const SKIPPED = String.raw`[\x00-\x06\x08-\x17\x19\x1c-\x1f\x7f]*`;
const OPENING = String.raw`(?:\x1b${SKIPPED}\]|\xc2\x9d)(?:${SKIPPED}0)*${SKIPPED}`;
const digits = (number: string): string => [...number].join(SKIPPED) + SKIPPED;
const READ = new RegExp(`${OPENING}52;[^;\\x07\\x1b]{0,16};\\?`);
/** The usual sequence, kitty's, and iTerm2's. */
const ANY_USE = new RegExp(`${OPENING}(?:${digits('52')};|${digits('5522')};|${digits('1337')};${digits('Copy')})`);
const END = /\x07|\x1b\\?|\x18|\x1a/;
const MAX_TAIL_CHARACTERS = 64;

/** Keeps a session's output from asking the terminal for the clipboard and, if that is off, from writing to it. */
export class ClipboardGuard {
  private readonly forbidden: RegExp;
  /** What the terminal has already been given of a sequence that may yet turn out to be forbidden. */
  private tail = '';
  private swallowing = false;

  constructor(mayWrite: boolean) {
    this.forbidden = mayWrite ? READ : ANY_USE;
  }

  filter(output: Buffer): Buffer {
    const text = this.tail + output.toString('latin1');
    let at = this.tail.length;
    let kept = '';
    for (let from = 0; at < text.length; from = at) {
      if (this.swallowing) {
        const end = END.exec(text.slice(at));
        this.swallowing = !end;
        // A lone ESC ends the string too, and begins whatever comes next.
        at = end ? at + end.index + (end[0] === '\x1b' ? 0 : end[0].length) : text.length;
        continue;
      }
      const found = this.forbidden.exec(text.slice(from));
      if (!found) {
        this.tail = unsettled(text.slice(from));
        return from === 0 ? output : Buffer.from(kept + text.slice(at), 'latin1');
      }
      kept += from + found.index < at ? CANCEL : text.slice(at, from + found.index);
      at = from + found.index + found[0].length;
      this.swallowing = true;
    }
    if (output.length > 0) this.tail = '';
    return Buffer.from(kept, 'latin1');
  }
}

/** The last sequence's beginning, without the padding that could push it out of a tail of bounded length. */
function unsettled(text: string): string {
  const start = Math.max(text.lastIndexOf('\x1b'), text.lastIndexOf('\xc2'));
  if (start < 0 || text[start + 1] === '[') return '';
  const rest = text
    .slice(start)
    .replace(/[\x00-\x06\x08-\x17\x19\x1c-\x1f\x7f]/g, '')
    .replace(/^(..)0+/s, '$1');
  return rest.length > MAX_TAIL_CHARACTERS ? '' : rest;
}
