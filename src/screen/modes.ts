// The one table of terminal modes. It serves painting, leaving, DECRQM and the filter of `tail`.
import { csiInPlaceOf } from './filter';
import { CSI, ESC } from './sequences';
import type { Sequence } from './tokenizer';

interface Mode {
  /** On in a terminal that has been reset. */
  on?: true;
  /** It changes what the terminal sends. */
  input?: true;
  /** Only one of these is on, and turning any off turns all off. */
  mouse?: true;
  /** A soft reset (DECSTR) resets it. */
  soft?: true;
  /** It decides where text goes, so a painting sets it last, with the cursor. */
  layout?: true;
  /** A painting leaves it out. */
  passing?: true;
  /** Users configure it, or few terminals have it. Leaving resets it only if the program changed it. */
  rare?: true;
  /** Sequences for off and on that more terminals know than the number. */
  spelt?: [string, string];
}

/** A name is the mode's number, after `?` if it is private. */
const MODES = new Map<string, Mode>([
  ['2', { input: true, passing: true, rare: true }], // keyboard locked
  ['4', { soft: true, layout: true }], // insert
  ['20', { rare: true }], // a line feed also returns
  ['?1', { soft: true }], // application cursor keys
  ['?5', {}], // reverse video
  ['?6', { soft: true, layout: true, rare: true }], // origin
  ['?7', { on: true, soft: true, layout: true }], // wrap
  ['?8', { on: true, rare: true }], // keys repeat
  ['?9', { input: true, mouse: true }],
  ['?12', { rare: true }], // blinking cursor
  ['?25', { on: true, soft: true }], // visible cursor
  ['?45', { soft: true }], // reverse wrap
  ['?66', { soft: true, spelt: [`${ESC}>`, `${ESC}=`] }], // application keypad
  ['?67', { rare: true }], // Backspace sends BS
  ['?69', { soft: true, layout: true, rare: true }], // left and right margins
  ['?80', { rare: true }], // sixels do not scroll
  ['?1000', { input: true, mouse: true }],
  ['?1002', { input: true, mouse: true }],
  ['?1003', { input: true, mouse: true }],
  ['?1004', { input: true }], // focus reports
  ['?1005', { input: true }], // mouse encodings
  ['?1006', { input: true }],
  ['?1015', { input: true }],
  ['?1016', { input: true }],
  ['?1007', { input: true, rare: true }], // the wheel sends arrows
  ['?1034', { rare: true }], // Meta and Alt
  ['?1036', { rare: true }],
  ['?1039', { rare: true }],
  ['?1042', { rare: true }], // a bell marks or raises the window
  ['?1043', { rare: true }],
  ['?2004', {}], // bracketed paste
  ['?2026', { passing: true }], // synchronized output
  ['?2027', { rare: true }], // grapheme clusters
  ['?2031', { input: true }], // reports of dark and light
  ['?2048', { input: true }], // reports of size
  ['?5522', { input: true, rare: true }], // reports of pastes
  ['?7727', { input: true, rare: true }], // application Escape key
  ['?8452', { rare: true }], // the cursor stays beside a sixel
  ['?9001', { input: true, rare: true }], // Windows key events
]);

export function setMode(name: string, on: boolean): string {
  return MODES.get(name)?.spelt?.[Number(on)] ?? `${CSI}${name}${on ? 'h' : 'l'}`;
}

/** The modes that a token sets or resets. */
export function modeChangeIn({ kind, body, ending }: Sequence): { names: string[]; on: boolean } | undefined {
  const match = kind === 'csi' && ending === 'complete' && /^(\??)([\d;]+)([hl])$/.exec(body);
  if (!match) return undefined;
  const [, prefix, numbers = '', final] = match;
  return { names: numbers.split(';').map((number) => `${prefix}${Number(number)}`), on: final === 'h' };
}

/** A filter's rule that keeps the keyboard and the mouse as they are. */
export function withoutInputModes(sequence: Sequence): Sequence | undefined {
  if (sequence.kind === 'csi' && /^(?:[<=>][\d;]*u|>[\d;:]*[mn])$/.test(sequence.body)) return undefined;
  const change = modeChangeIn(sequence);
  const kept = change?.on ? change.names.filter((name) => !MODES.get(name)?.input) : undefined;
  if (!kept || kept.length === change?.names.length) return sequence;
  const body = `${kept.map((name, index) => (index > 0 ? name.replace('?', '') : name)).join(';')}h`;
  return kept.length === 0 ? undefined : csiInPlaceOf(sequence, body);
}

/** The modes of one terminal. */
export class Modes {
  /** What the program has asked for, oldest first. Of two mouse encodings, the later counts. */
  private readonly asked = new Map<string, boolean>();
  /** What the program has put aside (XTSAVE). */
  readonly saved = new Map<string, boolean>();

  has(name: string): boolean {
    return this.asked.get(name) ?? MODES.get(name)?.on === true;
  }

  /** Whether the program has set or reset it. */
  touched(name: string): boolean {
    return this.asked.has(name);
  }

  set(name: string, on: boolean): void {
    const mode = MODES.get(name);
    if (!mode) return;
    if (mode.mouse) this.forget(({ mouse }) => mouse);
    this.asked.delete(name);
    this.asked.set(name, on);
  }

  save(name: string): void {
    if (MODES.has(name)) this.saved.set(name, this.has(name));
  }

  reset(how: 'soft' | 'full'): void {
    this.forget(({ soft }) => how === 'full' || soft);
  }

  /** As DECRQM reports it: 0 for unknown, 1 for on, 2 for off. */
  report(name: string): number {
    if (!MODES.has(name)) return 0;
    return this.has(name) ? 1 : 2;
  }

  /** Brings a fresh terminal into these modes, but for those of the layout. */
  paint(): string {
    const matters = ([name, on]: [string, boolean]): boolean => {
      const { layout, passing, rare, on: usually = false } = MODES.get(name) ?? {};
      return !layout && !passing && (rare === true || on !== usually);
    };
    return [...this.asked]
      .filter(matters)
      .map(([name, on]) => setMode(name, on))
      .join('');
  }

  /** Takes a terminal out of these modes. If origin mode is on, that moves the cursor. */
  leave(): string {
    return [...MODES]
      .filter(([name, { rare, on = false }]) => !rare || this.has(name) !== on)
      .map(([name, { on = false }]) => setMode(name, on))
      .join('');
  }

  private forget(chosen: (mode: Mode) => unknown): void {
    for (const name of this.asked.keys()) if (chosen(MODES.get(name) ?? {})) this.asked.delete(name);
  }
}
