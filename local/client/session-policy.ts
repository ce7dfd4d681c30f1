import type { Rule } from '../../src/screen/filter';
import type { Laptop } from '../core/laptop';
import type { Policy } from '../services/policy';
import { clipboardGuard } from './guard';

/** The policy for one session on one terminal. Its requests and its output draw on the same allowances. */
export class SessionPolicy {
  private loaded: Policy | undefined;

  /** The session's `name` is asked for when the policy is first needed. */
  constructor(
    private readonly laptop: Laptop,
    private readonly host: string,
    private readonly name: () => string,
    private readonly proxy = false,
  ) {}

  /** Loaded on first use, because the screen comes first. */
  get policy(): Policy {
    const policies: typeof import('../services/policy') = require('../services/policy');
    const { laptop, host, proxy } = this;
    this.loaded ??= new policies.Policy(
      { ...laptop.settings(host), proxy },
      `${host}:${this.name()}`,
      laptop.log(host),
    );
    return this.loaded;
  }

  /** Guards the clipboard. `warn` is told of a write that was refused although the clipboard is on. */
  clipboardRule(warn: (text: string) => void): Rule {
    const on = this.laptop.settings(this.host).forwardClipboard;
    const admit = (bytes: number): boolean => {
      const refusal = this.policy.refusalOf({ kind: 'copy', bytes, byTerminal: true });
      // The display is in the middle of a write.
      if (refusal && on) queueMicrotask(() => warn(`the session's copy was refused: ${refusal}`));
      return refusal === undefined;
    };
    return clipboardGuard({ on, admit });
  }
}
