import { type Deferred, deferred, now } from '../../src/clock';

const APPROVAL_MS = 60_000;
/** How long it takes a person to notice that a request has changed. */
const NOTICE_CHANGE_MS = 1500;

interface Approval {
  text: string;
  answer: Deferred<boolean>;
}

/** A host's requests that wait for `~Y`. One is granted only if the user has had it before their eyes. */
export class Approvals {
  private waiting: Approval[] = [];
  private shown: { approval: Approval; since: number } | undefined;
  /** When a request last left the screen without the user's answer. */
  private vanishedAt = Number.NEGATIVE_INFINITY;
  private lastKey = { at: Number.NEGATIVE_INFINITY, beginsEscape: false };

  constructor(
    private readonly onChange: () => void,
    private readonly clock = now,
  ) {}

  /** The request that is next to be answered. */
  get first(): string | undefined {
    return this.waiting[0]?.text;
  }

  /** What was already on its way, such as the asking command's own message, is still drawn beneath the request. */
  get holdsOutput(): boolean {
    return this.shown !== undefined && this.clock() - this.shown.since >= NOTICE_CHANGE_MS;
  }

  /** Resolves true if the user allows it. */
  async request(text: string, withdrawn: AbortSignal): Promise<boolean> {
    const approval = { text, answer: deferred<boolean>() };
    const deny = (): void => this.settle(approval, false);
    const timer = setTimeout(deny, APPROVAL_MS);
    withdrawn.addEventListener('abort', deny);
    this.waiting.push(approval);
    if (withdrawn.aborted) deny();
    this.onChange();
    return approval.answer.promise.finally(() => clearTimeout(timer));
  }

  /** Says whether the whole of the first request is on the screen. */
  setVisible(visible: boolean): void {
    const approval = visible ? this.waiting[0] : undefined;
    if (approval === this.shown?.approval) return;
    if (this.shown) this.vanishedAt = this.clock();
    this.shown = approval && { approval, since: this.clock() };
  }

  /** Takes the keys that go to the host. Esc and Ctrl-C also refuse the request on show. */
  typed(text: string, isEscapeKey: boolean): void {
    const at = this.clock();
    this.lastKey = { at, beginsEscape: /^[\r\n]$/.test(text) && at - this.lastKey.at > NOTICE_CHANGE_MS };
    if (this.shown && (isEscapeKey || text === '\x03')) this.settle(this.shown.approval, false);
  }

  /** The user has typed `~Y`. Returns why nothing was granted, if so. */
  allow(): string | undefined {
    const { shown, lastKey } = this;
    if (this.waiting.length === 0) return 'no request is waiting';
    if (!shown) return 'a request is waiting, but cannot be shown in full now';
    // A host sees the Enter before `~Y`. It could draw a false request, and send the true one just then.
    const slippedIn = lastKey.beginsEscape && shown.since >= lastKey.at;
    const fresh = this.clock() - (slippedIn ? shown.since : Math.min(shown.since, this.vanishedAt)) < NOTICE_CHANGE_MS;
    if (fresh) return 'the request has just changed; read it, and type ~Y again';
    this.settle(shown.approval, true);
    return undefined;
  }

  private settle(approval: Approval, allowed: boolean): void {
    if (!this.waiting.includes(approval)) return;
    this.waiting = this.waiting.filter((other) => other !== approval);
    if (allowed) this.shown = undefined;
    approval.answer.resolve(allowed);
    this.onChange();
  }
}
