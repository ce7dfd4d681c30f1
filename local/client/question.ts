// A question that grants something must be readable, whatever the host has done to the terminal.
import { colourRequests } from '../../src/screen/colours';
import type { Emulator } from '../../src/screen/emulator';
import { modeChangeIn, setMode } from '../../src/screen/modes';
import { CANCEL, CSI, ESC, osc, ST } from '../../src/screen/sequences';
import type { Sequence } from '../../src/screen/tokenizer';
import type { Drawing, Layer } from './layer';
import { Overlay } from './overlay';

const is = (kind: Sequence['kind'], pattern: RegExp) => (sequence: Sequence) =>
  sequence.kind === kind && pattern.test(sequence.body);
const changes = (name: string) => (sequence: Sequence) => modeChangeIn(sequence)?.names.includes(name) === true;

/** What can hide text, and its undoing. Only those that the session has used are sent, for few terminals know all. */
const REMEDIES: [hides: (sequence: Sequence) => boolean, remedy: string][] = [
  [is('csi', /^\??0*5i$/), `${CSI}4i`], // output goes to a printer
  [changes('?38'), `${ESC}\x03${CANCEL}`], // Tektronix mode
  [changes('?2'), `${ESC}<`], // VT52 mode
  [is('csi', /\$\}$/), `${CSI}0$}`], // output goes to a status line
  [is('apc', /^G/), `${ESC}_Ga=d,q=2${ST}`], // images above the text
  [is('esc', /^[~}|]$/), `${ESC}*B${ESC}+B`], // other character sets
  [
    (sequence) =>
      sequence.kind === 'osc' &&
      (colourRequests(sequence.body).some(([, value]) => value !== '?' && value !== '') ||
        /^(?:[56]|1337;Set(?:Colors|Profile))/.test(sequence.body)),
    osc('110') + osc('111'),
  ],
];
/** A host can also make the terminal's state differ from the model's, so these are sent whatever the model says. */
const ALWAYS = ['?2026', '?69', '?6'].map((name) => setMode(name, false)).join('');

/** Knows what a session has done that could hide a question, and makes the layers that show one. */
export class Questions {
  private readonly needed = new Set<string>();

  /** Takes each sequence that the terminal is given. */
  watch(sequence: Sequence): void {
    for (const [hides, remedy] of REMEDIES) if (!this.needed.has(remedy) && hides(sequence)) this.needed.add(remedy);
  }

  layer(lines: readonly string[]): Layer {
    const overlay = new Overlay(lines, true);
    return {
      draw: (model: Emulator): Drawing => {
        const { text, erase } = overlay.draw(model);
        const remedies = REMEDIES.map(([, remedy]) => (this.needed.has(remedy) ? remedy : '')).join('');
        return {
          text: ST + CANCEL + remedies + ALWAYS + text,
          erase: (now, resized) => erase(now, resized) + now.extras.colours.paint(),
        };
      },
    };
  }
}
