import { isReport } from '../../src/screen/queries';
import { withControl } from '../../src/text/keys';

export type Escape = 'detach' | 'reconnect' | 'status' | 'suspend' | 'allow' | 'help';

export type Typed =
  | { kind: 'escape'; escape: Escape }
  /** `bytes` are for the session. `text` is what they mean, in any keyboard encoding, and `keys` how many presses. */
  | { kind: 'input'; bytes: string; text: string; keys: number };

const ESCAPES: Record<string, Escape> = {
  '.': 'detach',
  R: 'reconnect',
  '#': 'status',
  '\x1a': 'suspend',
  Y: 'allow',
  '?': 'help',
};
const PASTE_START = '\x1b[200~';
const PASTE_END = '\x1b[201~';
const SEQUENCE = /\x1b\[[0-?]*[ -/]*[@-~]|\x1b[\]P_][\d+$>!G][^\x00-\x1f]{0,512}(?:\x07|\x1b\\)/y;
const TEXT = /[^\x00-\x1f~\x7f]+/y;
const UNFINISHED = /\x1b(?:\[[0-?]{0,64}|\]5{0,2}2{0,2})?$/y;
/** A terminal's answer to a request for the clipboard, in the usual and in kitty's form. */
const CLIPBOARD_REPLY = /\x1b\](?:52|5522);/y;
const KITTY_KEY = /^\x1b\[(\d+)(?::(\d*))?(?::\d*)?(?:;(\d*)(?::(\d))?)?(?:;(\d+)[\d:]*)?u$/;
const XTERM_KEY = /^\x1b\[27;(\d+);(\d+)~$/;
const KEY_RELEASE = /^\x1b\[\d*;\d+:3[A-Z~]$/;
/** For terminals that report only the unshifted key. */
const US_SHIFTED: Record<string, string> = { '`': '~', '3': '#', '/': '?' };
const KEYPAD_ENTER = 57_414;
const FIRST_FUNCTION_KEY = 57_344;
/** Caps Lock, Shift, Ctrl and the like. */
const MODIFIER_KEYS = /^573(58|59|60)$|^574(4[1-9]|5[0-4])$/;

function characterOf(code: number, modifiers: number, shifted?: number): string {
  if (code === KEYPAD_ENTER) return '\r';
  const held = Math.max(0, modifiers - 1) & 0x3f;
  if (held & ~5 || code >= FIRST_FUNCTION_KEY || (shifted ?? 0) > 0x10ffff) return '\x1b';
  const plain = String.fromCodePoint(code);
  if (held & 4) return withControl(plain) ?? '\x1b';
  if (shifted) return String.fromCodePoint(shifted);
  return held & 1 ? (US_SHIFTED[plain] ?? plain.toUpperCase()) : plain;
}

/** The character that a sequence types. Empty if it is no key press at all, and ESC for any other key. */
function meaningOf(sequence: string): string {
  const [, code, shifted, modifiers, event, text] = KITTY_KEY.exec(sequence) ?? [];
  if (code)
    return event === '3' || MODIFIER_KEYS.test(code)
      ? ''
      : characterOf(Number(code), Number(modifiers || 1), Number(text || shifted || 0));
  const [, xtermModifiers, xtermCode] = XTERM_KEY.exec(sequence) ?? [];
  if (xtermCode) return characterOf(Number(xtermCode), Number(xtermModifiers));
  return KEY_RELEASE.test(sequence) || isReport(Buffer.from(sequence, 'latin1')) ? '' : '\x1b';
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

/** Finds hawser's escapes in what the terminal sends. All strings are latin1, one character per byte. */
export class Keyboard {
  private mode: 'keys' | 'paste' | 'clipboard' = 'keys';
  /** The end of the last read, which the next may complete. */
  private carry = '';
  /** How much of the carry has been passed on already. An Escape key must not wait. */
  private passed = 0;
  private tilde: string | undefined;
  private typed: Typed[] = [];
  atLineStart = true;

  constructor(
    private readonly escapes: boolean,
    private readonly detachKey: string | undefined,
  ) {}

  /** Part of a sequence is held back. If no more comes soon, call `flush`. */
  get holding(): boolean {
    return this.mode === 'keys' && this.carry.length > this.passed;
  }

  read(chunk: Buffer): Typed[] {
    const text = this.carry + chunk.toString('latin1');
    this.carry = '';
    for (let at = 0; at < text.length; ) {
      at =
        this.mode === 'keys'
          ? this.readKey(text, at)
          : this.mode === 'paste'
            ? this.readPaste(text, at)
            : this.skipClipboard(text, at);
    }
    return this.typed.splice(0);
  }

  /** Passes on what was held back, but still recognises its continuation. */
  flush(): Typed[] {
    if (this.holding) this.passEarly(this.carry);
    return this.typed.splice(0);
  }

  private passEarly(start: string): void {
    this.releaseTilde();
    this.atLineStart = false;
    this.emit(start, '', 1);
    this.passed = start.length;
  }

  private readKey(text: string, at: number): number {
    if (text[at] !== '\x1b') {
      const run =
        (this.tilde === undefined && !(this.detachKey && this.detachKey >= ' ') && matchAt(TEXT, text, at)) ||
        text.charAt(at);
      this.press(run, run);
      return at + run.length;
    }
    const reply = matchAt(CLIPBOARD_REPLY, text, at);
    if (reply) {
      this.mode = 'clipboard';
      this.passed = 0;
      return at + reply.length;
    }
    const unfinished = matchAt(UNFINISHED, text, at);
    if (unfinished) {
      this.carry = unfinished;
      if (unfinished.length === 1) this.passEarly(unfinished);
      return text.length;
    }
    const sequence = matchAt(SEQUENCE, text, at) ?? '\x1b';
    this.press(sequence, meaningOf(sequence), sequence === PASTE_START ? 0 : undefined);
    if (sequence === PASTE_START) this.mode = 'paste';
    return at + sequence.length;
  }

  private readPaste(text: string, at: number): number {
    const found = text.indexOf(PASTE_END, at);
    const pasted = text.slice(at, found < 0 ? undefined : found);
    this.emit(
      found < 0 ? pasted : pasted + PASTE_END,
      pasted.slice(this.passed),
      Math.max(0, pasted.length - this.passed),
    );
    if (found >= 0) {
      this.mode = 'keys';
      return found + PASTE_END.length;
    }
    this.carry = pasted.slice(1 - PASTE_END.length);
    this.passed = this.carry.length;
    return text.length;
  }

  /** The host may never read the clipboard, however it got the terminal to offer it. */
  private skipClipboard(text: string, at: number): number {
    const end = at + text.slice(at).search(/[\x00-\x1f]|$/);
    if (text.slice(end) === '\x1b') this.carry = '\x1b';
    if (this.carry || end === text.length) return text.length;
    this.mode = 'keys';
    return end + (text.startsWith('\x1b\\', end) ? 2 : Number(text[end] === '\x07'));
  }

  private press(bytes: string, meaning: string, keys?: number): void {
    const chosen = this.tilde !== undefined && Object.hasOwn(ESCAPES, meaning) ? ESCAPES[meaning] : undefined;
    const escaped = meaning === this.detachKey ? 'detach' : chosen;
    if (meaning === '') {
      this.emit(bytes, '', 0);
    } else if (escaped) {
      this.tilde = undefined;
      this.passed = 0;
      this.typed.push({ kind: 'escape', escape: escaped });
    } else if (meaning === '~' && this.escapes && this.atLineStart && this.tilde === undefined) {
      this.tilde = bytes;
    } else {
      if (meaning === '~') this.tilde = undefined;
      this.releaseTilde();
      this.atLineStart = meaning === '\r' || meaning === '\n';
      const text = bytes[0] === '\x1b' ? Buffer.from(meaning.replace('\x1b', '')).toString('latin1') : meaning;
      this.emit(bytes, text, keys ?? Math.max(1, text.replace(/[\x80-\xbf]/g, '').length));
    }
  }

  private releaseTilde(): void {
    if (this.tilde !== undefined) this.typed.push({ kind: 'input', bytes: this.tilde, text: '~', keys: 1 });
    this.tilde = undefined;
  }

  private emit(all: string, text: string, keys: number): void {
    const bytes = all.slice(this.passed);
    const fresh = this.passed === 0 || this.mode === 'paste' ? keys : 0;
    this.passed = Math.max(0, this.passed - all.length);
    const last = this.typed.at(-1);
    // Ctrl-C stands alone, because in an outage it discards the keys before it and not those after.
    if (last?.kind === 'input' && last.text !== '\x03' && text !== '\x03') {
      last.bytes += bytes;
      last.text += text;
      last.keys += fresh;
    } else if (bytes) {
      this.typed.push({ kind: 'input', bytes, text, keys: fresh });
    }
  }
}
