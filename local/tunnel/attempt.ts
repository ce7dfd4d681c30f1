import { after, deferred, now } from '../../src/clock';
import { codeOf, HawserError, ignore } from '../../src/errors';
import type { Attempt } from '../ssh/connection';
import type { Question, TunnelEvent } from './protocol';

export interface Surround {
  agent: string | undefined;
  reachMs: number;
  /** Passwords by their prompt. They stay in this process's memory and nowhere else. */
  secrets: Map<string, string>;
  ask(question: Question, signal: AbortSignal): Promise<string>;
  tell(event: TunnelEvent): void;
}

/** One try at reaching the host: its deadline, its questions, and the way to call it off. */
export class RunningAttempt implements Attempt {
  private readonly controller = new AbortController();
  private readonly failed = deferred<never>();
  private readonly answered = new Set<string>();
  private cancelDeadline = ignore;
  private deadline = { what: 'ssh', ms: 60_000 };
  private asking = false;
  readonly signal = this.controller.signal;
  readonly startedAt = now();
  readonly agent: string | undefined;
  reachMs: number;
  /** How long the server took to answer, once it has. */
  reachedAfterMs: number | undefined;
  /** The login asked for something that cannot be given again, such as a one-time code. */
  neededPerson = false;

  constructor(private readonly surround: Surround) {
    this.agent = surround.agent;
    this.reachMs = surround.reachMs;
  }

  async run<T>(work: (attempt: Attempt) => Promise<T>): Promise<T> {
    try {
      return await Promise.race([work(this), this.failed.promise]);
    } catch (error) {
      // A server that gives up on a question has, for all we know, counted a failed login.
      const failure =
        this.asking && codeOf(error) !== 'superseded'
          ? new HawserError('the login timed out while it waited for an answer', 'login')
          : error;
      if (codeOf(failure) === 'login') for (const text of this.answered) this.surround.secrets.delete(text);
      this.controller.abort();
      throw failure;
    } finally {
      this.cancelDeadline();
    }
  }

  /** To start over would waste what a person is typing or has typed. */
  get involvesPerson(): boolean {
    return this.asking || this.neededPerson;
  }

  fail(error: unknown): void {
    this.failed.reject(error);
  }

  expect(what: string, ms: number): void {
    this.cancelDeadline();
    this.deadline = { what, ms };
    if (this.signal.aborted) return;
    const message = `${what} did not answer within ${Math.round(ms / 1000)} s; check the name and the network`;
    this.cancelDeadline = after(ms, () => this.fail(new HawserError(message, 'unreachable')));
  }

  reached(): void {
    this.reachedAfterMs ??= now() - this.startedAt;
  }

  async ask(question: Question, remember = false): Promise<string> {
    const { secrets } = this.surround;
    this.reached();
    // To be asked the same thing twice means that the first answer was wrong.
    if (this.answered.has(question.text)) secrets.delete(question.text);
    this.answered.add(question.text);
    const known = secrets.get(question.text);
    if (known !== undefined) return known;

    this.cancelDeadline();
    this.asking = true;
    try {
      const answer = await this.surround.ask(question, this.signal);
      if (remember) secrets.set(question.text, answer);
      this.neededPerson ||= !remember && !/passphrase|fingerprint/.test(question.text);
      return answer;
    } finally {
      this.asking = false;
      this.expect(this.deadline.what, this.deadline.ms);
    }
  }

  tell(event: TunnelEvent): void {
    this.surround.tell(event);
  }
}
