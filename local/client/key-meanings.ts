// What a key means, whichever encoding the session has asked the terminal for.
import { INPUT } from '../../src/screen/grammar';
import { isReport } from '../../src/screen/queries';
import { type Sequence, tokenize } from '../../src/screen/tokenizer';
import { withControl } from '../../src/text/keys';

// Patterns for the body of a token.
const KITTY_KEY = /^(\d+)(?::(\d*))?(?::\d*)?(?:;(\d*)(?::(\d))?)?(?:;(\d+)[\d:]*)?u$/;
const XTERM_KEY = /^27;(\d+);(\d+)~$/;
const KEY_RELEASE = /^\d*;\d+:3[A-Z~]$/;
/** An arrow with no modifier but the lock keys. */
const ARROW = /^(?:1;(?:1|65|129|193)(?::[12])?)?([A-D])$/;
const ESCAPE_KEY = /^27(?:;(?:1|65|129|193)?(?::[12])?)?u$/;
/** For terminals that report only the unshifted key. */
const US_SHIFTED: Record<string, string> = { '`': '~', '3': '#', '/': '?', '6': '^', '-': '_', '2': '@' };
const KEYPAD_ENTER = 57_414;
const FIRST_FUNCTION_KEY = 57_344;
/** Caps Lock, Shift, Ctrl and the like. */
const MODIFIER_KEYS = /^573(58|59|60)$|^574(4[1-9]|5[0-4])$/;

function characterOf(code: number, modifiers: number, shifted?: number): string {
  if (code === KEYPAD_ENTER) return '\r';
  const held = Math.max(0, modifiers - 1) & 0x3f;
  if (held & ~5 || code >= FIRST_FUNCTION_KEY || (shifted ?? 0) > 0x10ffff) return '\x1b';
  const plain = String.fromCodePoint(code);
  const typed = shifted ? String.fromCodePoint(shifted) : held & 1 ? (US_SHIFTED[plain] ?? plain.toUpperCase()) : plain;
  // Terminals have always sent C-^ for Ctrl and 6, with or without Shift.
  return held & 4 ? (withControl(typed) ?? withControl(plain === '6' ? '^' : plain) ?? '\x1b') : typed;
}

/** The character that a sequence types. Empty if it is no key press at all, and ESC for any other key. */
export function meaningOf(sequence: Sequence): string {
  if (isReport(sequence)) return '';
  const body = sequence.kind === 'csi' ? sequence.body : '';
  const [, code, shifted, modifiers, event, text] = KITTY_KEY.exec(body) ?? [];
  if (code)
    return event === '3' || MODIFIER_KEYS.test(code)
      ? ''
      : characterOf(Number(code), Number(modifiers || 1), Number(text || shifted || 0));
  const [, xtermModifiers, xtermCode] = XTERM_KEY.exec(body) ?? [];
  if (xtermCode) return characterOf(Number(xtermCode), Number(xtermModifiers));
  return KEY_RELEASE.test(body) ? '' : '\x1b';
}

/** The presses in latin1 `bytes`: characters, ESC for that key, arrows as `ESC [ A`, and other keys as they came. */
export function keysOf(bytes: string): string[] {
  return [...tokenize(Buffer.from(bytes, 'latin1'), INPUT)].flatMap((token) => {
    if (token.kind === 'text' || token.ending !== 'complete') return [...Buffer.from(token.bytes, 'latin1').toString()];
    const arrow = ARROW.exec(token.body)?.[1];
    if (arrow) return [`\x1b[${arrow}`];
    const meaning = meaningOf(token);
    return meaning === '' ? [] : [meaning === '\x1b' && !ESCAPE_KEY.test(token.body) ? token.bytes : meaning];
  });
}
