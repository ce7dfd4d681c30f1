// Decides what to show of keys that the host has not echoed yet. It knows nothing of terminals, sockets or clocks.
import { applyEdit, type Edit, editOf, hasSuggestion, type Line, textBeforeCursor } from './line';

/** What the engine is shown of the screen. */
export interface View {
  /** Missing while the cursor is hidden, or nothing can be drawn at it. */
  line: Line | undefined;
  /** Line editors turn bracketed paste on while they read, and shells turn it off to run a command. */
  editing: boolean;
}

interface Key {
  number: number;
  epoch: number;
  at: number;
  /** Missing for a key whose effect cannot be foreseen. */
  edit: Edit | undefined;
  /** The line once the host has taken it. */
  after?: Line;
  /** It puts a character where there was another, so its echo cannot be mistaken. */
  telling?: boolean;
  /** All that was typed from the last Enter up to it. */
  typed?: string;
}

export const MAX_UNJUDGED_KEYS = 256;
/** So many characters before the cursor that are the last ones typed show where the host is, without a prediction. */
const ANCHOR_CHARACTERS = 3;
const MAX_TYPED_CHARACTERS = 4096;
/** What prompts show in the place of a password. */
const MASKS = /^[\s*•●·#]*$/;

function agrees(seen: Line, expected: Line): boolean {
  // What follows the cursor is the program's own business: a suggestion, or a closing bracket.
  return seen.x === expected.x && seen.y === expected.y && textBeforeCursor(seen) === textBeforeCursor(expected);
}

/**
 * Without a prompt or a line editor, it is the terminal that echoes what is typed ahead of a command. That stops
 * without warning when the command asks for a password.
 */
function hasPrompt(line: Line, typed: string): boolean {
  const shown = textBeforeCursor(line);
  // The terminal shows a control key as a caret and a letter.
  return !typed.includes(shown) && shown[0] !== typed[0] && !/\^[@-_]/.test(shown);
}

/**
 * An epoch is a run of keys that the host is expected to treat alike. Its predictions stay hidden until the host has
 * echoed one of them, which is what keeps a password off the screen.
 */
export class Engine {
  private keys: Key[] = [];
  private epoch = 0;
  private shownEpoch = -1;
  /** The characters that the host has had in a row, and all since the last Enter. */
  private run = '';
  private sinceEnter = '';
  /** What stood before the cursor at the last judgement. */
  private judgedText = '';
  /** Where the first key after Enter found the cursor, which is where a prompt ends. */
  private floor: { x: number; y: number } | 'unknown' | undefined;
  /** The line that the oldest key was predicted from. */
  private base: Line | undefined;
  /** The number of the last key. */
  count = 0;

  /** The line to show, and when the oldest key that it rests on was typed. */
  get prediction(): { line: Line; since: number } | undefined {
    const shown = this.keys.filter(({ epoch, after }) => epoch === this.shownEpoch && after);
    const line = shown.at(-1)?.after;
    return line && { line, since: shown[0]?.at ?? 0 };
  }

  /** Takes one key that is sent to the host. An empty one stands for anything else, such as a paste. */
  type(text: string, view: View, at: number): void {
    const previous = this.keys.at(-1);
    const key: Key = { number: ++this.count, epoch: this.epoch, at, edit: editOf(text) };
    if (!previous) this.base = view.line;
    if (this.floor === undefined) this.floor = (!previous && view.line) || 'unknown';
    this.keys.push(key);
    this.predict(key, previous ? previous.after : view.line);
    if (!key.edit) key.epoch = ++this.epoch;
    if (key.edit?.kind === 'insert') this.sinceEnter = (this.sinceEnter + text).slice(-MAX_TYPED_CHARACTERS);
    if (key.edit?.kind === 'backspace') this.sinceEnter = this.sinceEnter.slice(0, -1);
    key.typed = this.sinceEnter;
    if (text === '\r' || text === '\n') [this.sinceEnter, this.floor] = ['', undefined];
    if (this.keys.length <= MAX_UNJUDGED_KEYS) return;
    this.keys.shift();
    this.doubt();
  }

  /** The program has had the keys up to this number for long enough, and the view shows what it made of them. */
  judge(number: number, { line, editing }: View): void {
    const taken = this.keys.filter((key) => key.number <= number);
    const last = taken.at(-1);
    if (!last) return;
    this.keys = this.keys.slice(taken.length);
    for (const { edit } of taken)
      this.run = edit?.kind === 'insert' ? (this.run + edit.text).slice(-MAX_TYPED_CHARACTERS) : '';
    // The host may have got further.
    const candidates = [last, ...this.keys];
    const right = line && candidates.find(({ after }) => after && agrees(line, after));
    const reached = right || (line && this.anchor(line, candidates));
    this.judgedText = line ? textBeforeCursor(line) : '';
    if (!right) this.doubt();
    if (!line || !reached) return;
    const echoed = right ? right.telling === true && line.x > (this.base?.x ?? line.x) : true;
    if (echoed && (editing || hasPrompt(line, reached.typed ?? ''))) this.shownEpoch = reached.epoch;
    this.base = line;
    reached.after = line;
    let before: Line | undefined = line;
    for (const key of this.keys.filter((later) => later.number > reached.number)) before = this.predict(key, before);
  }

  /** Output has arrived. If it has done to the line what no key would, the program is doing something else. */
  observe({ line }: View): void {
    const { base } = this;
    if (!line || !base || !this.prediction) return;
    const places = [base.x, ...this.keys.map(({ after }) => after?.x ?? base.x)];
    const [first, last] = [Math.min(...places), Math.max(...places)];
    const overshot = line.x > last && !hasSuggestion({ ...line, x: last });
    const replaced = textBeforeCursor({ ...line, x: first }) !== textBeforeCursor({ ...base, x: first });
    if (line.y === base.y && (overshot || replaced)) this.shownEpoch = -1;
  }

  /** Drops every prediction, and begins a new epoch. */
  doubt(): void {
    this.shownEpoch = -1;
    for (const key of this.keys) key.after = undefined;
  }

  /** The keys so far will never be judged. */
  reset(): void {
    this.keys = [];
    this.run = '';
    this.doubt();
  }

  private predict(key: Key, before: Line | undefined): Line | undefined {
    const { edit } = key;
    const floor = typeof this.floor === 'object' && this.floor.y === before?.y ? this.floor.x : 0;
    key.after = before && edit && applyEdit(before, edit, floor);
    key.telling =
      before !== undefined &&
      edit?.kind === 'insert' &&
      !MASKS.test(edit.text) &&
      (before.cells[before.x]?.text !== edit.text || hasSuggestion(before));
    return key.after;
  }

  /** Finds the key that the host has echoed last, where predictions have failed or there were none. */
  private anchor(line: Line, candidates: Key[]): Key | undefined {
    const shown = textBeforeCursor(line);
    const gained = shown.startsWith(this.judgedText) ? shown.slice(this.judgedText.length) : shown;
    const ending = [...shown].slice(-ANCHOR_CHARACTERS);
    const text = ending.join('');
    // A line that has not moved since the last verdict, or since the first key, echoes nothing, whatever it ends in.
    if (gained === '' || (this.base && agrees(line, this.base))) return undefined;
    if (ending.length < ANCHOR_CHARACTERS || MASKS.test(text)) return undefined;
    let run = this.run;
    for (const key of candidates) {
      if (key.edit?.kind !== 'insert') return undefined;
      if (key !== candidates[0]) run += key.edit.text;
      // Output may end like the keys by chance. An echo has all of them, or has added nothing else.
      if (run.endsWith(text) && (shown.endsWith(run) || run.endsWith(gained))) return key;
    }
    return undefined;
  }
}
