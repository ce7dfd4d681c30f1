import { after, deferred, now } from '../../src/clock';
import { codeOf, HawserError, ignore } from '../../src/errors';
import type { Asking, Attempt, LoginEvent, Question } from '../ssh/connection';
import { allowanceMs, type History, type Wait } from './redial';
import { NobodyToAsk } from './waiters';

/** Text that is followed by this much silence is something to act on, and an agent this slow has asked someone. */
const PERSON_MS = 1500;
/** After this long the user is told what the login waits for. */
const EXPLAIN_MS = 8000;
/** Text with no link may be mere chatter, after which the network died. A reconnect waits this long on it. */
const READING_MS = 10 * 60_000;
/** An agent that takes this long may have had a key touched, or a dialog confirmed. */
const TOUCH_MS = 400;
const MAX_SHOWN_LINES = 200;

export interface Surround {
  agent: string | undefined;
  history: History;
  /** Passwords, by who gets them and their prompt. They stay in this process's memory and nowhere else. */
  secrets: Map<string, string>;
  /** What a server or a command says has been seen at an earlier attempt, and is shown only if the login waits on it. */
  quiet: boolean;
  ask(question: Question, signal: AbortSignal): Promise<string>;
  tell(event: LoginEvent): void;
  /** The far side has answered. */
  onProgress(): void;
  /** The user has something to read or to do. */
  onPerson(): void;
  /** An answer is late. The attempt goes on unless it is failed. */
  onOverdue(error: HawserError): void;
}

/** One try at reaching the host: what it waits for, its questions, and the way to call it off. */
export class RunningAttempt implements Attempt {
  private readonly controller = new AbortController();
  private readonly failed = deferred<never>();
  private readonly answered = new Set<string>();
  private wait: Wait & { what: string } = { what: 'ssh', on: 'network' };
  private cancelTimers = ignore;
  private cancelHolding: (() => void) | undefined;
  private held: string[] = [];
  private shownLines = 0;
  /** Something was shown, and the far side has not answered since. */
  private reading = false;
  private linkShown = false;
  private people = 0;
  private questions = 0;
  /** Why a question that the login could do without got no answer. */
  private unanswered: unknown;
  private finished = false;
  private heardAt = now();
  readonly signal = this.controller.signal;
  readonly startedAt = now();
  readonly agent: string | undefined;
  /** When the config and the keys had been read, and the network's turn came. */
  dialledAt = now();
  /** How long the server took to answer, once it has. */
  reachedAfterMs: number | undefined;
  /** The longest that a step of the login took. */
  slowestMs = 0;
  /** A command of the user's is running, so no other attempt may begin beside this one. */
  exclusive = false;
  neededPerson = false;
  /** The slowest of the login's own steps, any of which a server may hold up until a push is approved. */
  slowestLoginMs = 0;
  /** Less sure than `neededPerson`: there was a chance for a prompt, a touch or an approval. */
  attended = false;

  constructor(private readonly surround: Surround) {
    this.agent = surround.agent;
    this.failed.promise.catch(ignore);
  }

  async run<T>(work: (attempt: RunningAttempt) => Promise<T>): Promise<T> {
    try {
      return await Promise.race([work(this), this.failed.promise]);
    } catch (error) {
      // A server that gives up on a question has, for all we know, counted a failed login.
      const failure =
        this.questions > 0 && codeOf(error) !== 'superseded'
          ? new HawserError('the login timed out while it waited for an answer', 'login')
          : error;
      this.controller.abort();
      if (codeOf(failure) !== 'login') throw failure;
      if (this.unanswered) throw this.unanswered;
      for (const key of this.answered) this.surround.secrets.delete(key);
      throw failure;
    } finally {
      this.finished = true;
      this.cancelTimers();
      this.cancelHolding?.();
    }
  }

  get waitsOn(): Wait['on'] {
    return this.wait.on;
  }

  /** To start over would waste what a person is doing or has done. */
  get involvesPerson(): boolean {
    return this.people > 0 || this.reading || this.neededPerson;
  }

  fail(error: unknown): void {
    this.failed.reject(error);
  }

  connecting(what: string, { limitMs, byCommand = false }: { limitMs?: number; byCommand?: boolean } = {}): void {
    const reached = this.reachedAfterMs !== undefined;
    if (!reached) Object.assign(this, { exclusive: byCommand, dialledAt: now() });
    this.begin({
      what,
      limitMs,
      on: reached ? 'answer' : byCommand ? 'command' : 'network',
      spentMs: now() - this.startedAt,
    });
  }

  connected(): void {
    if (this.wait.on !== 'network') return;
    this.wait.on = 'greeting';
    if (this.wait.limitMs === undefined) this.arm();
  }

  expect(what: string, usualMs?: number): void {
    if (this.finished) return;
    this.reachedAfterMs ??= now() - this.dialledAt;
    if (!this.reading && this.wait.usualMs === undefined)
      this.slowestMs = Math.max(this.slowestMs, now() - this.heardAt);
    if (this.wait.on === 'answer' && this.wait.usualMs === undefined)
      this.slowestLoginMs = Math.max(this.slowestLoginMs, now() - this.heardAt);
    this.surround.onProgress();
    // A link may be meant for a later step of the login.
    if (!this.held.some(hasLink)) this.held = [];
    this.begin({ what, usualMs, on: 'answer' });
  }

  async waitForPerson<T>(what: string, work: Promise<T>): Promise<T> {
    if (this.finished) return work;
    const cancel = after(PERSON_MS, () => {
      this.neededPerson = true;
      this.explain(what);
    });
    const since = now();
    return this.withoutTimers(work).finally(() => {
      cancel();
      this.attended ||= now() - since > TOUCH_MS;
    });
  }

  mayBeAttended(): void {
    this.attended = true;
  }

  show(line: string): void {
    if (this.finished || ++this.shownLines > MAX_SHOWN_LINES) return;
    this.reading = true;
    this.held.push(line);
    if (!this.surround.quiet) this.release();
    this.linkShown ||= hasLink(line);
    this.arm();
    this.cancelHolding ??= after(PERSON_MS, () => {
      this.cancelHolding = undefined;
      if (!this.reading && this.held.length === 0) return;
      this.neededPerson ||= this.linkShown;
      this.attended = true;
      this.release();
      this.surround.onPerson();
    });
  }

  async ask(question: Question, { rememberFor, withdrawn }: Asking = {}): Promise<string> {
    const { secrets } = this.surround;
    if (this.finished) throw new HawserError('no login is under way');
    const key = secretKey(question, rememberFor);
    this.reachedAfterMs ??= now() - this.dialledAt;
    this.surround.onProgress();
    this.attended ||= rememberFor !== 'laptop' && !/fingerprint/.test(question.text);
    // To be asked the same thing twice means that the first answer was wrong.
    if (this.answered.has(key)) secrets.delete(key);
    this.answered.add(key);
    const known = secrets.get(key);
    if (known !== undefined) return known;

    const either = new AbortController();
    for (const signal of [this.signal, withdrawn]) signal?.addEventListener('abort', () => either.abort());
    this.release();
    this.questions++;
    try {
      const answer = await this.withoutTimers(this.surround.ask(question, either.signal));
      if (rememberFor && answer) secrets.set(key, answer);
      this.neededPerson ||= !rememberFor && !/fingerprint/.test(question.text);
      return answer;
    } catch (error) {
      // Without a passphrase the login goes on to its other keys, unless the user has called it off.
      if (rememberFor === 'laptop' && !either.signal.aborted) {
        this.unanswered = error;
        if (!(error instanceof NobodyToAsk)) this.fail(error);
      }
      throw error;
    } finally {
      this.questions--;
      this.reading = false;
      this.arm();
    }
  }

  forget(question: Question, rememberFor: string): void {
    this.surround.secrets.delete(secretKey(question, rememberFor));
  }

  startOver(): void {
    this.answered.clear();
  }

  tell(event: LoginEvent): void {
    this.surround.tell(event);
  }

  private release(): void {
    for (const text of this.held.splice(0)) this.tell({ kind: 'notice', text, lasting: true });
  }

  private explain(what: string): void {
    if (!this.finished) this.tell({ kind: 'notice', text: `waiting for ${what}`, lasting: true });
  }

  private async withoutTimers<T>(work: Promise<T>): Promise<T> {
    this.people++;
    this.cancelTimers();
    try {
      return await work;
    } finally {
      this.people--;
      this.heardAt = now();
      this.arm();
    }
  }

  private begin(wait: Wait & { what: string }): void {
    this.wait = wait;
    this.reading = false;
    this.heardAt = now();
    this.arm();
  }

  private arm(): void {
    this.cancelTimers();
    const { reading, wait } = this;
    const { history } = this.surround;
    if (this.finished || this.people > 0 || (reading && (this.linkShown || history.onlyChance))) return;
    const { what, limitMs, on } = wait;
    const ms = reading ? READING_MS : (limitMs ?? allowanceMs(wait, this, history));
    const late = (): void => {
      const error = new HawserError(
        `${what} did not answer within ${Math.round(ms / 1000)} s; check the name and the network`,
        'unreachable',
      );
      if (limitMs === undefined) this.surround.onOverdue(error);
      else this.fail(error);
    };
    const timers = [
      after(ms, late),
      ...(!reading && (on === 'answer' || on === 'command') ? [after(EXPLAIN_MS, () => this.explain(what))] : []),
    ];
    this.cancelTimers = () => {
      for (const cancel of timers) cancel();
    };
  }
}

function hasLink(line: string): boolean {
  return /https?:\/\//.test(line);
}

function secretKey({ text }: Question, rememberFor = ''): string {
  return `${rememberFor}\n${text}`;
}
