import { type Deferred, deferred, now } from '../../src/clock';
import { ignore } from '../../src/errors';
import { LineEditor } from '../../src/text/question';
import { formatDuration, plural } from '../../src/text/units';
import type { News, Presenter } from '../core/presenter';
import type { Question } from '../tunnel/protocol';

const NOTICE_MS = 6000;
/** Help and status stay until the next key, or this long. */
const PANEL_MS = 30_000;
const MAX_NOTICES = 4;
const APPROVAL_MS = 60_000;
/** A host could withdraw one request and slip in another just as the user approves. */
const SWAP_MS = 1500;

export interface Outage {
  since: number;
  heldKeys: number;
}

/** All that hawser shows over a session, and the answers to what it asks there. */
export class Notices implements Presenter {
  private messages: { lines: string[]; until: number; isPanel: boolean }[] = [];
  private question: { question: Question; editor: LineEditor; answer: Deferred<string | undefined> } | undefined;
  private approvals: { text: string; answer: Deferred<boolean> }[] = [];
  private withdrawnAt = Number.NEGATIVE_INFINITY;
  private trouble = '';
  private timer: NodeJS.Timeout | undefined;
  readonly interactive = true;
  /** The login was refused, and waits for the user to try again. */
  refused = false;
  outage: () => Outage | undefined = () => undefined;
  draw: (lines: string[]) => void = ignore;

  constructor(
    private readonly host: string,
    private readonly detachHint: string,
  ) {}

  /** Why the host cannot be reached, as far as the tunnel knows. */
  get cause(): string {
    return this.trouble;
  }

  get asking(): boolean {
    return this.question !== undefined;
  }

  notify(text: string): void {
    this.add([`hawser: ${text.slice(0, 400)}`], false);
  }

  panel(lines: string[]): void {
    this.dismissPanel();
    this.add(lines, true);
  }

  dismissPanel(): void {
    if (!this.messages.some(({ isPanel }) => isPanel)) return;
    this.messages = this.messages.filter(({ isPanel }) => !isPanel);
    this.refresh();
  }

  show(news: News): void {
    if (news.kind === 'notice') this.notify(news.text);
    if (news.kind === 'step') return;
    this.refused = news.kind === 'trouble' && news.refused;
    this.trouble = news.kind === 'trouble' || news.kind === 'progress' ? news.text : '';
    this.refresh();
  }

  async ask(question: Question, withdrawn: AbortSignal): Promise<string | undefined> {
    const open = { question, editor: new LineEditor(), answer: deferred<string | undefined>() };
    this.question = open;
    this.refused = false;
    withdrawn.addEventListener('abort', () => open.answer.resolve(undefined));
    this.refresh();
    const answer = await open.answer.promise;
    if (this.question === open) this.question = undefined;
    this.refresh();
    return answer;
  }

  /** Keys for the open question. They never reach the session. */
  type(text: string): void {
    const ending = this.question?.editor.type(text);
    if (ending) this.question?.answer.resolve(ending === 'entered' ? this.question.editor.text : undefined);
    this.refresh();
  }

  /** Resolves true if the user types `~Y` while this is the request on show. */
  async approve(text: string, withdrawn: AbortSignal): Promise<boolean> {
    const approval = { text, answer: deferred<boolean>() };
    const deny = (): void => approval.answer.resolve(false);
    const timer = setTimeout(deny, APPROVAL_MS);
    withdrawn.addEventListener('abort', deny);
    this.approvals.push(approval);
    this.refresh();
    const allowed = await approval.answer.promise;
    clearTimeout(timer);
    if (!allowed) this.withdrawnAt = now();
    this.approvals = this.approvals.filter((other) => other !== approval);
    this.refresh();
    return allowed;
  }

  allow(): void {
    const [first] = this.approvals;
    if (!first) this.notify('no request is waiting');
    else if (now() - this.withdrawnAt < SWAP_MS)
      this.notify('the request has just changed; read it, and type ~Y again');
    else first.answer.resolve(true);
  }

  refresh(): void {
    clearTimeout(this.timer);
    this.messages = this.messages.filter(({ until }) => until > now());
    const lines = [...this.messages.flatMap((message) => message.lines), ...this.urgentLines()];
    if (lines.length > 0) this.timer = setTimeout(() => this.refresh(), 500).unref();
    this.draw(lines);
  }

  private add(lines: string[], isPanel: boolean): void {
    this.messages = [
      ...this.messages.slice(1 - MAX_NOTICES),
      { lines, isPanel, until: now() + (isPanel ? PANEL_MS : NOTICE_MS) },
    ];
    this.refresh();
  }

  private urgentLines(): string[] {
    if (this.question) {
      const { question, editor } = this.question;
      return [
        `hawser: ${this.host} needs a new login (Ctrl-C cancels)`,
        ...(question.text + (question.secret ? '' : editor.text)).split(/\r?\n/),
      ];
    }
    const outage = this.outage();
    if (!outage)
      return this.approvals.slice(0, 1).map(({ text }) => `hawser: ${this.host} asks for ${text}. Enter ~Y allows it.`);
    const state = this.refused
      ? `no login to ${this.host}; Enter retries`
      : `reconnecting to ${this.host} (${formatDuration(now() - outage.since)})`;
    const held = outage.heldKeys > 0 ? `${plural(outage.heldKeys, 'key')} held, ^C discards` : '';
    return [
      ...(this.refused ? [this.trouble] : []),
      `hawser: ${[state, held, this.detachHint].filter(Boolean).join(' | ')}`,
    ];
  }
}
