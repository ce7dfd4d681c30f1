import { ignore } from './errors';

/** Milliseconds on a clock that setting the time does not move. All intervals use it. */
export function now(): number {
  return process.uptime() * 1000;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Like setTimeout, for any length. Returns the function that cancels it. */
export function after(ms: number, action: () => void): () => void {
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer = setTimeout(left > MAX_TIMER_MS ? () => arm(left - MAX_TIMER_MS) : action, Math.min(left, MAX_TIMER_MS));
  };
  // From version 21, Node prints a warning for a time that has passed.
  arm(Math.max(0, ms));
  return () => clearTimeout(timer);
}

/** The time until the clock next shows a multiple of `periodMs`. Timers set by it fire together, in all processes. */
export function untilBeatMs(periodMs: number): number {
  // A timer may fire a little early, and would then find the same beat still ahead.
  return periodMs - (Date.now() % periodMs) + 2;
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const finish = (): void => {
      cancel();
      signal?.removeEventListener('abort', finish);
      resolve();
    };
    const cancel = after(ms, finish);
    signal?.addEventListener('abort', finish);
  });
}

/** The work's result, or undefined if it takes longer than `ms`. The work itself goes on. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = after(ms, () => resolve(undefined));
    work.then(resolve, reject).finally(cancel);
  });
}

/** Doubling delays with jitter, so that many clients do not retry in step. */
export function backoffMs(failures: number, firstMs: number, maxMs: number, random = Math.random()): number {
  return Math.min(maxMs, firstMs * 2 ** Math.min(failures, 30)) * (0.5 + random / 2);
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** Promise.withResolvers, which Node 20 lacks. */
export function deferred<T>(): Deferred<T> {
  let settle: Omit<Deferred<T>, 'promise'> = { resolve: ignore, reject: ignore };
  const promise = new Promise<T>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}
