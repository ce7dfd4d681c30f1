import { type Deferred, deferred, now, sleep } from '../../src/clock';
import { HawserError } from '../../src/errors';
import type { DialMode } from '../../src/host/dial-mode';
import type { Carrier } from './carrier';
import type { Question, TunnelEvent } from './protocol';

/** Attached clients need a moment to notice that their connection is gone and to dial again. */
const ARRIVAL_MS = 1000;
const MAX_LASTING = 200;

export interface Caller {
  mode: DialMode;
  interactive: boolean;
  signal: AbortSignal;
  tell(event: TunnelEvent): void;
}

/** A login stopped because it had a question and nobody to put it to. */
export class NobodyToAsk extends HawserError {
  constructor({ text }: Question) {
    super(
      `the login asks "${text.split('\n').at(-1)?.trim()}" and there is no terminal to ask in; run hawser connect in one first`,
      'login',
    );
  }
}

/** The callers that wait for the host. They get the news, and are asked the login's questions. */
export class Waiters {
  private readonly waiting = new Map<Caller, Deferred<Carrier>>();
  private open: { id: number; question: Question; answer: Deferred<string | undefined> } | undefined;
  private lastId = 0;
  /** What the login under way has shown. Whoever comes late still gets to see it. */
  private lasting: TunnelEvent[] = [];

  get any(): boolean {
    return this.waiting.size > 0;
  }

  /** Everyone who waits gives up at the first failure. */
  get impatient(): boolean {
    return [...this.waiting.keys()].every(({ mode }) => mode === 'now');
  }

  /** Someone who waits gives up at the first failure. */
  get anyImpatient(): boolean {
    return [...this.waiting.keys()].some(({ mode }) => mode === 'now');
  }

  add(caller: Caller): Promise<Carrier> {
    const outcome = deferred<Carrier>();
    this.waiting.set(caller, outcome);
    const leave = (): void => outcome.reject(new HawserError('the caller left', 'lost'));
    caller.signal.addEventListener('abort', leave);
    if (caller.signal.aborted) leave();
    for (const event of this.lasting) caller.tell(event);
    if (this.open && caller.interactive) caller.tell({ kind: 'question', id: this.open.id, ...this.open.question });
    return outcome.promise.finally(() => {
      caller.signal.removeEventListener('abort', leave);
      this.waiting.delete(caller);
      if (!this.anyInteractive) this.open?.answer.resolve(undefined);
    });
  }

  tell(event: TunnelEvent): void {
    if (event.kind === 'notice' && event.lasting) this.lasting = [...this.lasting.slice(1 - MAX_LASTING), event];
    if (event.kind === 'trouble') this.lasting = [];
    for (const caller of this.waiting.keys()) caller.tell(event);
  }

  serve(carrier: Carrier): void {
    for (const outcome of this.waiting.values()) outcome.resolve(carrier);
    this.waiting.clear();
    this.lasting = [];
  }

  fail(error: unknown, modes: readonly DialMode[]): void {
    for (const [caller, outcome] of this.waiting) {
      if (!modes.includes(caller.mode)) continue;
      outcome.reject(error);
      this.waiting.delete(caller);
    }
  }

  /** Puts the question to everyone who can answer it. The first answer counts. */
  async ask(question: Question, signal: AbortSignal, expectClients: boolean): Promise<string> {
    for (const since = now(); expectClients && !this.anyInteractive && now() - since < ARRIVAL_MS; ) await sleep(25);
    signal.throwIfAborted();
    if (!this.anyInteractive) throw new NobodyToAsk(question);
    const open = { id: ++this.lastId, question, answer: deferred<string | undefined>() };
    this.open = open;
    signal.addEventListener('abort', () => open.answer.resolve(undefined));
    for (const caller of this.waiting.keys())
      if (caller.interactive) caller.tell({ kind: 'question', id: open.id, ...question });
    const answer = await open.answer.promise;
    if (this.open === open) this.open = undefined;
    this.tell({ kind: 'withdrawn', id: open.id });
    if (answer === undefined) throw new HawserError('the login was cancelled', 'login');
    return answer;
  }

  answer(id: number, text: string | undefined): void {
    if (this.open?.id === id) this.open.answer.resolve(text);
  }

  private get anyInteractive(): boolean {
    return [...this.waiting.keys()].some(({ interactive }) => interactive);
  }
}
