// What the tokenizer looks for, as tables of states. Bytes are searched as latin1 text, one character per byte,
// so that the regex engine does the work for each byte.

/** `name` is the window name of screen and tmux, `ESC k`. A `control` is a bell or a C1 control. */
export type SequenceKind = 'control' | 'esc' | 'ss3' | 'csi' | 'osc' | 'dcs' | 'apc' | 'sos' | 'name';

/** A `cancelled` sequence includes the byte that spoilt it. An `interrupted` one ends where the next token begins. */
export type Ending = 'complete' | 'cancelled' | 'interrupted';

/** Inside a sequence. Bytes that no rule matches belong to it and change nothing. */
export interface State {
  kind: SequenceKind;
  /** Has one group for each outcome. */
  pattern: RegExp;
  /** `wait` is for a byte at the end of a read that means nothing without the next. */
  outcomes: (State | Ending | 'wait')[];
}

export interface Grammar {
  /** Finds the next byte that is not plain text. */
  notPlain: RegExp;
  /** Finds the next byte that begins a token other than text. */
  notText: RegExp;
  /**
   * For the usual text that has none of the `RARE_BYTES`: these match up to the end of a sequence that is plain, or
   * that is text. To match is three times as quick as to search. Without them no sequence is either.
   */
  plainRun?: RegExp;
  textRun?: RegExp;
  /** The state after that byte or C1 control. Without one, it is a whole token. */
  opening(bytes: string): State | undefined;
  /** Whether half a UTF-8 character at the end of a read waits for the rest. */
  wholeCharacters: boolean;
}

type Rule = [pattern: RegExp, outcome: State['outcomes'][number]];

function state(kind: SequenceKind, ...rules: Rule[]): State {
  return {
    kind,
    pattern: new RegExp(rules.map(([{ source }]) => `(${source})`).join('|'), 'g'),
    outcomes: rules.map(([, outcome]) => outcome),
  };
}

const TERMINATOR: Rule[] = [
  [/\x1b\\/, 'complete'],
  [/\x1b$/, 'wait'],
];

// Output follows the DEC parser. Where terminals differ, a sequence goes on as long as in the most patient of them,
// but whatever can begin a sequence begins a new token. So no terminal can find a sequence that the tokenizer has not.
const ANYWHERE: Rule[] = [
  [/[\x18\x1a]/, 'cancelled'],
  [/\x1b|\xc2[\x80-\x9f]/, 'interrupted'],
];
const stringOf = (kind: SequenceKind, ...rules: Rule[]): State =>
  state(kind, ...TERMINATOR, [/\xc2\x9c/, 'complete'], ...ANYWHERE, ...rules);
const CSI = state('csi', [/[@-~]/, 'complete'], ...ANYWHERE);
const OSC = stringOf('osc', [/\x07/, 'complete']);
const ESCAPE = state(
  'esc',
  [/\[/, CSI],
  [/\]/, OSC],
  [/P/, stringOf('dcs', [/\x07/, 'cancelled'])],
  [/_/, stringOf('apc', [/\x07/, 'cancelled'])],
  [/[X^]/, stringOf('sos', [/\x07/, 'cancelled'])],
  [/k/, stringOf('name', [/[\x07\n]/, 'cancelled'])],
  [/[ -/]/, state('esc', [/[0-~]/, 'complete'], ...ANYWHERE)],
  [/[0-~]/, 'complete'],
  [/[\x18\x1a]/, 'cancelled'],
  [/\x1b|\xc2[\x9b\x9d]/, 'interrupted'],
);
/** Text that was encoded twice is full of this control, and many terminals ignore it. It counts only before a number. */
const C1_OSC = state('osc', [/[\d\]]/, OSC], [/[\x07 -~]/, 'interrupted'], ...ANYWHERE);
/** tmux skips a C1 control after ESC, so a `]` after either of these may still begin an OSC. */
const C1_CSI = state('csi', [/\]/, OSC], [/[ -?]/, CSI], [/[@-~]/, 'complete'], ...ANYWHERE);
const OPENINGS: Record<string, State> = { '\x1b': ESCAPE, '\xc2\x9b': C1_CSI, '\xc2\x9d': C1_OSC };
const CONTROL = String.raw`\x07|\xc2[\x80-\x9f]`;
export const RARE_BYTES = ['\x07', '\x0e', '\x0f', '\xc2'];
const NOTHING = '(?!)';
const PLAIN = String.raw`\[(?:\d\d?m|[\d;:]{0,64}[mK])`;
const DRAWING = [
  String.raw`\[(?:\d\d?m|[\d;:]{0,64}[@A-MPSTXZadfmr]|\?(?:25|2026)[hl])`,
  String.raw`\(B|[78M\\]`,
  String.raw`\]8;[ -~]{0,2048}\x1b\\`,
].join('|');

/** `plain` and `text` match what follows the ESC of the sequences that are so. */
function outputGrammar(plain: string, text: string): Grammar {
  // The limit keeps the regex engine's stack small.
  const runOf = (sequence: string): RegExp => new RegExp(String.raw`(?:[^\x1b]*\x1b(?:${sequence})){1,128}`, 'y');
  return {
    notPlain: new RegExp(String.raw`\x1b(?!${plain})|[\x0e\x0f]|${CONTROL}`, 'g'),
    notText: new RegExp(String.raw`\x1b(?!${text})|${CONTROL}`, 'g'),
    plainRun: runOf(plain),
    textRun: runOf(text),
    opening: (bytes) => OPENINGS[bytes],
    wholeCharacters: true,
  };
}

/** Output in which every sequence is a token. */
export const EVERY_SEQUENCE = outputGrammar(NOTHING, NOTHING);

/** Output in which the common sequences that only draw stay inside the text. A flood has millions of them. */
export const OUTPUT = outputGrammar(PLAIN, DRAWING);

/** Output in which only plain sequences stay inside the text, for a reader that must see each move of the cursor. */
export const MOVES = outputGrammar(PLAIN, PLAIN);

// What a terminal sends has no controls inside sequences, and ESC is also a key and the Alt of other keys.
const reportOf = (kind: SequenceKind, first: RegExp): State =>
  state(
    kind,
    [first, state(kind, ...TERMINATOR, [/\x07/, 'complete'], [/[\x00-\x1f]/, 'interrupted'])],
    [/[\s\S]/, 'interrupted'],
  );
const KEY = state(
  'esc',
  [/\[/, state('csi', [/[@-~]/, 'complete'], [/[^ -?]/, 'interrupted'])],
  [/O/, state('ss3', [/[A-Za-z]/, 'complete'], [/[^\d;]/, 'interrupted'])],
  [/\]/, reportOf('osc', /[\dLl]/)],
  [/P/, reportOf('dcs', /[\d>!]/)],
  [/_/, reportOf('apc', /G/)],
  [/[\s\S]/, 'interrupted'],
);

/** What a terminal sends: keys, pastes and reports. */
export const INPUT: Grammar = { notPlain: /\x1b/g, notText: /\x1b/g, opening: () => KEY, wholeCharacters: false };

const PEN_PIECE_BYTES = 8192;

/** The colour and style sequences that decide the pen after this output, in which every sequence is short. */
export function penAfter(output: Buffer): string {
  let pen = '';
  for (let end = output.length; end > 0; ) {
    const last = output.lastIndexOf(0x1b, end - 1);
    if (last < 0) break;
    const start = output.indexOf(0x1b, Math.max(0, last - PEN_PIECE_BYTES));
    const piece = output.toString('latin1', start, Math.min(end, last + PEN_PIECE_BYTES));
    const reset = ['\x1b[0m', '\x1b[m', '\x1b[00m'].map((code) => piece.lastIndexOf(code)).find((at) => at >= 0);
    pen = (piece.slice(reset ?? 0).match(/\x1b\[[\d;:]*m/g) ?? []).join('') + pen;
    end = reset === undefined ? start : 0;
  }
  return pen;
}
