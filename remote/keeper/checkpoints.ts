import { now } from '../../src/clock';
import type { Input } from './input';

/** A program that echoes has done so after this long. */
const ECHO_MS = 50;
const MAX_WAITING = 1024;

/** Tells a client how much of its input the program has had for long enough to judge predictions by. */
export class Checkpoints {
  private waiting: { number: number; dueAt: number }[] = [];
  private timer: NodeJS.Timeout | undefined;

  /** `reached` must first send the output so far. It returns false if the client has no room for that yet. */
  constructor(
    private readonly input: Pick<Input, 'waiting'>,
    private readonly reached: (number: number) => boolean,
  ) {}

  add(number: number): void {
    if (this.waiting.push({ number, dueAt: now() + ECHO_MS }) > MAX_WAITING) this.waiting.shift();
    this.timer ??= setTimeout(() => this.review(), ECHO_MS).unref();
  }

  close(): void {
    this.waiting = [];
  }

  private review(): void {
    const time = now();
    if (this.input.waiting) for (const one of this.waiting) one.dueAt = time + ECHO_MS;
    const due = this.waiting.findLast(({ dueAt }) => dueAt <= time + 1);
    const told = due === undefined || this.reached(due.number);
    if (due && told) this.waiting = this.waiting.slice(this.waiting.indexOf(due) + 1);
    const [next] = this.waiting;
    this.timer = next && setTimeout(() => this.review(), told ? next.dueAt - time : ECHO_MS).unref();
  }
}
