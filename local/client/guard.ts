// What a session's output may not do to the user's terminal.
import { clipboardUse } from '../../src/screen/effects';
import { MAX_TITLE_DEPTH, takeSaved } from '../../src/screen/extras';
import { csiInPlaceOf, leavesOpen, type Rule } from '../../src/screen/filter';
import { questionIn } from '../../src/screen/queries';
import { CANCEL, CSI } from '../../src/screen/sequences';
import type { Sequence } from '../../src/screen/tokenizer';

export interface ClipboardPolicy {
  /** Whether the session may write the clipboard at all. */
  on: boolean;
  /** Decides, counts and logs one write. */
  admit(bytes: number): boolean;
}

function dataOf(body: string): string {
  return body.slice(Math.max(body.lastIndexOf(';'), body.lastIndexOf(':')) + 1);
}

/** Lets the clipboard be written as far as the policy allows, and never be read. */
export function clipboardGuard(policy: ClipboardPolicy): Rule {
  let writing = false;
  let escapeEnd = -1;
  /** Ways around the tokenizer's reading. Binary data is full of them, so they pass where writing is allowed anyway. */
  const isDetour = (sequence: Sequence): boolean => {
    const { kind, body, bytes, start, end, ending } = sequence;
    // tmux skips a C1 control after ESC, and would read the rest of its sequence as the rest of the ESC's.
    if (start === escapeEnd && bytes[0] !== '\x1b') return true;
    if (kind === 'esc' && body === '' && ending === 'interrupted') escapeEnd = end;
    // A terminal that leaves UTF-8 takes single bytes for C1 controls.
    if (kind === 'esc') return body === '%@';
    // tmux and screen pass what follows to the terminal around them, after decoding it in ways of their own.
    return kind === 'dcs' && leavesOpen(sequence);
  };
  return (sequence) => {
    const { body } = sequence;
    if (!policy.on && isDetour(sequence)) return undefined;
    const use = clipboardUse(sequence);
    if (use === undefined) return sequence;
    if (use === 'write')
      writing = policy.admit(body.startsWith('5522') ? 0 : Buffer.byteLength(dataOf(body), 'base64'));
    return use !== 'other' && writing ? sequence : undefined;
  };
}

/** The keeper cancels a query that is for another terminal if it has sent the start. tmux would answer even so. */
export function withoutCancelledQueries(sequence: Sequence): Sequence | undefined {
  return sequence.ending === 'cancelled' && sequence.bytes.endsWith(CANCEL) && questionIn(sequence)
    ? undefined
    : sequence;
}

/** Keeps the user's title at the bottom of the terminal's stack, whatever the session saves and restores above it. */
export class TitleStack {
  private saved: { which: number }[] = [];
  private refused = 0;
  readonly enter = `${CSI}22;0t`;
  readonly leave = `${CSI}23;0t`;

  readonly rule: Rule = (sequence) => {
    const match = sequence.kind === 'csi' && /^0*2([23])(?:;(\d*))?(?:;\d*)*t$/.exec(sequence.body);
    if (!match) return sequence;
    const which = Number(match[2] ?? 0);
    const saves = match[1] === '2';
    if (this.refused > 0 || (saves && this.saved.length >= MAX_TITLE_DEPTH)) {
      this.refused += saves ? 1 : -1;
      return undefined;
    }
    if (saves) this.saved.push({ which });
    const restored = saves ? { which } : takeSaved(this.saved, which);
    // Some terminals keep a stack for each kind of title, so no more and no less is restored than was saved.
    return restored && (restored.which === which ? sequence : csiInPlaceOf(sequence, `23;${restored.which}t`));
  };

  /** Takes back all that the session has saved. */
  unwind(): string {
    const restores = this.saved.toReversed().map(({ which }) => `${CSI}23;${which}t`);
    this.saved = [];
    this.refused = 0;
    return restores.join('');
  }
}
