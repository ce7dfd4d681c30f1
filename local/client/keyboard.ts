import type { Settings } from '../../src/config/keys';
import { INPUT } from '../../src/screen/grammar';
import { type Token, Tokenizer } from '../../src/screen/tokenizer';
import { detachKeyOf, escapeKeyOf } from '../../src/text/keys';
import { meaningOf } from './key-meanings';

export type Escape = 'detach' | 'reconnect' | 'status' | 'suspend' | 'switch' | 'image' | 'allow' | 'help';

export type Typed =
  | { kind: 'escape'; escape: Escape }
  /** `bytes` are for the session. `text` is what they mean, in any keyboard encoding, and `keys` how many presses. */
  | { kind: 'input'; bytes: string; text: string; keys: number };

const ESCAPES: Record<string, Escape> = {
  '.': 'detach',
  R: 'reconnect',
  '#': 'status',
  '\x1a': 'suspend',
  s: 'switch',
  v: 'image',
  Y: 'allow',
  '?': 'help',
};
export const ESCAPES_HELP = [
  'hawser escapes, after Enter:',
  '  ~.   detach',
  '  ~R   reconnect',
  '  ~#   status, round trip and forwards',
  '  ~^Z  suspend',
  '  ~s   switch to another session',
  "  ~v   upload the clipboard's image and paste its path",
  '  ~Y   allow the pending request from the host',
  '  ~?   this help',
  '  ~~   a tilde',
];

export interface EscapeHints {
  /** Says how to detach, if there is a way. */
  detach: string;
  /** What to type to allow a request. */
  allow: string;
}

export function escapeHints({ noEscape, detachKey, escapeKey }: Settings): EscapeHints {
  if (escapeKeyOf(escapeKey)) return { detach: `${escapeKey} . detaches`, allow: `${escapeKey} Y` };
  return {
    detach: !noEscape ? '~. detaches' : detachKeyOf(detachKey) ? `${detachKey} detaches` : '',
    allow: 'Enter ~Y',
  };
}

// Patterns for the body of a token.
const PASTE_START = '200~';
const PASTE_END = '201~';
/** How a terminal's answer to a request for the clipboard begins, in the usual and in kitty's form. */
const CLIPBOARD_REPLIES = ['52;', '5522;'];
/** The same from a terminal that has been made to use 8-bit controls. It goes on into the next read unless it ends. */
const C1_CLIPBOARD_REPLY = /(?:\xc2|(?<![\x80-\xff]))\x9d(?:52|5522);[ -~]*(\xc2?\x9c|\x07)?/g;
/** A control, a tilde, or a run of other characters. */
const PRESSES = /[^\x00-\x1f~\x7f]+|[\s\S]/g;
/** Printable ASCII but the tilde, which is nearly all that is typed. */
const LETTERS = /^[ -}]+$/;

/** The host may never read the clipboard, however it got the terminal to offer it. */
function isClipboardReply(token: Token | undefined): boolean {
  return token?.kind === 'osc' && CLIPBOARD_REPLIES.some((start) => token.body.startsWith(start));
}

/** Finds hawser's escapes in what the terminal sends. All strings are latin1, one character per byte. */
export class Keyboard {
  private readonly tokenizer = new Tokenizer(INPUT);
  private pasting = false;
  private inC1Reply = false;
  /** What has been read and not yet passed on, from byte number `passed`. An Escape key goes before its token ends. */
  private unpassed = '';
  private passed = 0;
  /** The tilde or the escape key, while it waits for the key that follows. */
  private prefix: { bytes: string; meaning: string } | undefined;
  private typed: Typed[] = [];
  /** One of the chosen keys is printable. */
  private readonly choseLetter: boolean;
  atLineStart = true;

  constructor(
    private readonly escapes: boolean,
    private readonly detachKey: string | undefined,
    private readonly escapeKey?: string,
  ) {
    this.choseLetter = [detachKey, escapeKey].some((key) => key !== undefined && key >= ' ');
  }

  /** Part of a sequence is held back. If no more comes soon, call `flush`. */
  get holding(): boolean {
    return this.unpassed !== '';
  }

  read(chunk: Buffer): Typed[] {
    const text = chunk.toString('latin1');
    if (this.expectsNothing && LETTERS.test(text)) {
      this.atLineStart = false;
      return [{ kind: 'input', bytes: text, text, keys: text.length }];
    }
    this.unpassed += text;
    for (const token of this.tokenizer.read(chunk)) this.take(token);
    const { pending } = this.tokenizer;
    if (pending && this.pasting) this.emit(this.upTo(), '', 0);
    else if (isClipboardReply(pending)) this.upTo();
    // An Escape key does not wait, nor does an O or a P that follows it later.
    else if (pending && (pending.bytes === '\x1b' || (pending.start < this.passed && /^.[OP_]/.test(pending.bytes))))
      return this.flush();
    return this.typed.splice(0);
  }

  /** Passes on what was held back. What may yet become a key or a clipboard reply is still recognised. */
  flush(): Typed[] {
    const { pending } = this.tokenizer;
    if (!pending || !this.holding) return this.typed.splice(0);
    const mayGoOn =
      pending.kind === 'esc' ||
      pending.kind === 'csi' ||
      (pending.kind === 'osc' && CLIPBOARD_REPLIES.some((start) => start.startsWith(pending.body)));
    if (mayGoOn) {
      this.releasePrefix();
      this.atLineStart = false;
      const keys = pending.start < this.passed ? 0 : 1;
      this.emit(this.upTo(), '', keys);
    } else {
      for (const token of this.tokenizer.flush()) this.take(token);
    }
    return this.typed.splice(0);
  }

  /** Letters would mean only themselves. */
  private get expectsNothing(): boolean {
    return !(this.pasting || this.inC1Reply || this.prefix || this.choseLetter) && this.tokenizer.idle;
  }

  /** Takes what has not been passed on before byte number `end`. */
  private upTo(end = this.passed + this.unpassed.length): string {
    const bytes = this.unpassed.slice(0, Math.max(0, end - this.passed));
    this.unpassed = this.unpassed.slice(bytes.length);
    this.passed += bytes.length;
    return bytes;
  }

  private take(token: Token): void {
    const counted = token.start < this.passed;
    const bytes = this.upTo(token.end);
    const marker = token.kind === 'csi' ? token.body : undefined;
    if (this.pasting) {
      this.pasting = marker !== PASTE_END;
      this.emit(bytes, this.pasting ? bytes : '', this.pasting ? bytes.length : 0);
    } else if (token.kind === 'text') {
      this.pressAll(this.withoutC1Replies(bytes));
    } else if (token.ending === 'interrupted' && counted && !isClipboardReply(token)) {
      // It was an Escape key, and these are the keys after it.
      this.pressAll(bytes);
    } else if (!isClipboardReply(token)) {
      this.pasting = marker === PASTE_START;
      this.press(bytes, meaningOf(token), this.pasting || counted ? 0 : undefined);
    }
  }

  private withoutC1Replies(text: string): string {
    if (!this.inC1Reply && !text.includes('\x9d')) return text;
    const all = (this.inC1Reply ? '\x9d52;' : '') + text;
    return all.replace(C1_CLIPBOARD_REPLY, (reply, end, at) => {
      this.inC1Reply = !end && at + reply.length === all.length;
      return '';
    });
  }

  private pressAll(text: string): void {
    for (const run of text.match(PRESSES) ?? []) {
      // Otherwise only the first of a run can end an escape.
      const singles = this.choseLetter ? run.length : Number(this.prefix !== undefined);
      for (const key of run.slice(0, singles)) this.press(key, key);
      if (singles < run.length) this.press(run.slice(singles), run.slice(singles));
    }
  }

  private press(bytes: string, meaning: string, keys?: number): void {
    const chosen = this.prefix && Object.hasOwn(ESCAPES, meaning) ? ESCAPES[meaning] : undefined;
    const escaped = meaning === this.detachKey ? 'detach' : chosen;
    if (meaning === '') {
      this.emit(bytes, '', 0);
    } else if (escaped) {
      this.prefix = undefined;
      this.typed.push({ kind: 'escape', escape: escaped });
    } else if (!this.prefix && (meaning === this.escapeKey || (meaning === '~' && this.escapes && this.atLineStart))) {
      this.prefix = { bytes, meaning };
    } else {
      if (meaning === this.prefix?.meaning) this.prefix = undefined;
      this.releasePrefix();
      this.atLineStart = meaning === '\r' || meaning === '\n';
      const text =
        bytes !== meaning || bytes === '\x1b' ? Buffer.from(meaning.replace('\x1b', '')).toString('latin1') : meaning;
      this.emit(bytes, text, keys ?? Math.max(1, text.replace(/[\x80-\xbf]/g, '').length));
    }
  }

  private releasePrefix(): void {
    const { prefix } = this;
    if (prefix) this.typed.push({ kind: 'input', bytes: prefix.bytes, text: prefix.meaning, keys: 1 });
    this.prefix = undefined;
  }

  private emit(bytes: string, text: string, keys: number): void {
    const last = this.typed.at(-1);
    // Ctrl-C stands alone, because in an outage it discards the keys before it and not those after.
    if (last?.kind === 'input' && last.text !== '\x03' && text !== '\x03') {
      last.bytes += bytes;
      last.text += text;
      last.keys += keys;
    } else if (bytes) {
      this.typed.push({ kind: 'input', bytes, text, keys });
    }
  }
}
