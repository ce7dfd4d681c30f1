// Finds the pastes that may mean a file or an image, and keeps what is typed meanwhile in its order.
import { deferred } from '../../src/clock';
import { ignore } from '../../src/errors';
import { keysOf } from './key-meanings';
import type { Typed } from './keyboard';

export const PASTE_START = '\x1b[200~';
export const PASTE_END = '\x1b[201~';
/** A terminal sends a paste at once. One that has not ended after this long is passed on as it is. */
const PASTE_MS = 50;
const MAX_PATHS_BYTES = 32 * 1024;
const PATH_STARTS = ['/', "'/", '"/', 'file://', "'file://", '"file://'];

type Input = Extract<Typed, { kind: 'input' }>;

/** What an upload may ask of the keyboard. */
export interface Dialogue {
  /** Aborts when the user presses Esc or Ctrl-C, or leaves. */
  signal: AbortSignal;
  /** Resolves true at Enter and false at Esc. */
  answer(): Promise<boolean>;
}

/** Given a paste's text, or none for `~v`. Resolves with the bytes to send in its place, or undefined to send it. */
export type Replace = (pasted: string | undefined, dialogue: Dialogue) => Promise<string | undefined>;

function typed(bytes: string): Input {
  return { kind: 'input', bytes, text: bytes, keys: bytes.length };
}

/** All strings are latin1, one character per byte. */
export class Pastes {
  /** The beginning of a paste that may yet turn out to be paths. */
  private begun: Input[] = [];
  private timer: NodeJS.Timeout | undefined;
  private busy: { held: (Input | 'image')[]; stop: AbortController; answer?: (yes: boolean) => void } | undefined;

  constructor(
    private readonly offers: boolean,
    private readonly pass: (input: Input) => void,
    private readonly replace: Replace,
  ) {}

  get heldBytes(): number {
    return this.busy?.held.reduce((sum, piece) => sum + (piece === 'image' ? 0 : piece.bytes.length), 0) ?? 0;
  }

  take(input: Input): void {
    if (this.busy) this.hold(input, this.busy);
    else if (this.begun.length > 0 || (this.offers && input.bytes.includes(PASTE_START))) this.inspect(input);
    else this.pass(input);
  }

  pasteImage(): void {
    if (this.busy) this.busy.held.push('image');
    else void this.work(undefined, '');
  }

  close(): void {
    clearTimeout(this.timer);
    this.busy?.held.splice(0);
    this.busy?.stop.abort();
  }

  private hold(input: Input, busy: NonNullable<Pastes['busy']>): void {
    const { bytes, text, keys } = input;
    // Neither a terminal's replies nor the lines of another paste are the user's answer.
    const all = busy.held.map((piece) => (piece === 'image' ? '' : piece.bytes)).join('');
    const inPaste = bytes.includes(PASTE_START) || all.lastIndexOf(PASTE_START) > all.lastIndexOf(PASTE_END);
    const enter = bytes.indexOf('\r');
    if (inPaste) {
      busy.held.push(input);
    } else if (keys === 0) {
      this.pass(input);
    } else if ((keys === 1 && bytes[0] === '\x1b' && keysOf(bytes)[0] === '\x1b') || text === '\x03') {
      if (busy.answer) busy.answer(false);
      else busy.stop.abort();
    } else if (busy.answer && (enter >= 0 || text === '\r')) {
      if (enter >= 0 && bytes.length > 1) busy.held.push(typed(bytes.slice(0, enter) + bytes.slice(enter + 1)));
      busy.answer(true);
    } else {
      busy.held.push(input);
    }
  }

  private inspect(input: Input): void {
    clearTimeout(this.timer);
    this.begun.push(input);
    const bytes = this.begun.map((piece) => piece.bytes).join('');
    const start = bytes.indexOf(PASTE_START) + PASTE_START.length;
    const end = bytes.indexOf(PASTE_END, start);
    const content = bytes.slice(start, end < 0 ? undefined : end);
    const mayBePaths =
      content.length <= MAX_PATHS_BYTES &&
      PATH_STARTS.some((one) => content.startsWith(one) || ((end < 0 || content === '') && one.startsWith(content)));
    if (!mayBePaths) {
      this.release();
    } else if (end < 0) {
      this.timer = setTimeout(() => this.release(), PASTE_MS);
    } else {
      const [before, after] = [bytes.slice(0, start - PASTE_START.length), bytes.slice(end + PASTE_END.length)];
      this.begun = [];
      if (before) this.pass(typed(before));
      void this.work(content, after);
    }
  }

  private release(): void {
    for (const piece of this.begun.splice(0)) this.pass(piece);
  }

  private async work(content: string | undefined, after: string): Promise<void> {
    const busy: NonNullable<Pastes['busy']> = { held: after ? [typed(after)] : [], stop: new AbortController() };
    const answer = (): Promise<boolean> => {
      const given = deferred<boolean>();
      busy.answer = (yes) => {
        busy.answer = undefined;
        given.resolve(yes);
      };
      return given.promise;
    };
    this.busy = busy;
    const text = content === undefined ? undefined : Buffer.from(content, 'latin1').toString();
    const instead = await this.replace(text, { signal: busy.stop.signal, answer }).catch(ignore);
    this.busy = undefined;
    const bytes = instead ?? (content === undefined ? '' : PASTE_START + content + PASTE_END);
    if (bytes) this.pass(typed(bytes));
    for (const piece of busy.held) {
      if (piece === 'image') this.pasteImage();
      else this.take(piece);
    }
  }
}
