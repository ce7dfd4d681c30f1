import { type Deferred, deferred, now } from '../../src/clock';
import type { News, Presenter } from '../../src/host/presenter';
import { LineEditor } from '../../src/text/question';
import { formatDuration, plural } from '../../src/text/units';
import type { Question } from '../tunnel/protocol';

const MAX_LASTING_LINES = 100;

export interface Outage {
  since: number;
  heldKeys: number;
}

/** What the tunnel says and asks while a terminal is attached: why the link is down, and a new login's questions. */
export class Reconnection implements Presenter {
  private question: { question: Question; editor: LineEditor; answer: Deferred<string | undefined> } | undefined;
  /** What the login under way has to say, such as a sign-in link. */
  private lasting: string[] = [];
  readonly interactive = true;
  /** Why the host cannot be reached, as far as the tunnel knows. */
  cause = '';
  /** The login was refused, and waits for the user to try again. */
  refused = false;

  constructor(
    private readonly host: string,
    private readonly detachHint: string,
    private readonly events: { notice(text: string): void; change(): void },
  ) {}

  get asking(): boolean {
    return this.question !== undefined;
  }

  show(news: News): void {
    if (news.kind === 'step') return;
    if (news.kind !== 'notice')
      this.lasting = news.kind === 'trouble' && news.byCommand && !news.refused ? [news.text] : [];
    else if (!news.lasting) this.events.notice(news.text);
    // Several streams of one client may be waiting, and each hears the same line.
    else if (!this.lasting.includes(news.text))
      this.lasting = [...this.lasting.slice(1 - MAX_LASTING_LINES), news.text];
    this.refused = news.kind === 'trouble' && news.refused;
    this.cause = news.kind === 'trouble' || news.kind === 'progress' ? news.text : '';
    this.events.change();
  }

  async ask(question: Question, withdrawn: AbortSignal): Promise<string | undefined> {
    const open = { question, editor: new LineEditor(), answer: deferred<string | undefined>() };
    this.question = open;
    this.refused = false;
    withdrawn.addEventListener('abort', () => open.answer.resolve(undefined));
    this.events.change();
    const answer = await open.answer.promise;
    if (this.question === open) this.question = undefined;
    this.events.change();
    return answer;
  }

  /** Keys for the open question. They never reach the session. */
  type(text: string): void {
    const ending = this.question?.editor.type(text);
    if (ending) this.question?.answer.resolve(ending === 'entered' ? this.question.editor.text : undefined);
    this.events.change();
  }

  /** None while all is well. */
  lines(outage: Outage | undefined): string[] {
    if (this.question) {
      const { question, editor } = this.question;
      return [
        `hawser: ${this.host} needs a new login (Ctrl-C cancels)`,
        ...this.lasting,
        ...(question.text + (question.secret ? '' : editor.text)).split(/\r?\n/),
      ];
    }
    if (!outage) return this.lasting;
    const state = this.refused
      ? `no login to ${this.host}; Enter retries`
      : `reconnecting to ${this.host} (${formatDuration(now() - outage.since)})`;
    const held = outage.heldKeys > 0 ? `${plural(outage.heldKeys, 'key')} held, ^C discards` : '';
    return [
      ...this.lasting,
      ...(this.refused ? [this.cause] : []),
      `hawser: ${[state, held, this.detachHint].filter(Boolean).join(' | ')}`,
    ];
  }
}
