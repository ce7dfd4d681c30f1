// The decisions about a failed or slow attempt to reach a host.
import { backoffMs } from '../../src/clock';
import type { DialMode } from '../../src/host/dial-mode';

export const FIRST_RETRY_MS = 200;
/** The longest wait between attempts while a client waits, and while none does. */
export const AWAITED_RETRY_MS = 3000;
const UNAWAITED_RETRY_MS = 30_000;
const PATIENT_REACH_MS = 15_000;
const QUICK_REACH_MS = 3000;
const ANSWER_MS = 20_000;
const SLOW_MS = 60_000;

/** Trying again would not help, and for a refused login could lock the account. */
export function isFinal(code: string | undefined): boolean {
  return ['login', 'host-key', 'host-setup', 'unsupported', 'usage'].includes(code ?? '');
}

/** Which callers a failure ends. The others wait on. */
export function modesEndedBy(code: string | undefined): DialMode[] {
  if (code === 'host-key') return ['now', 'patient', 'hold'];
  return isFinal(code) ? ['now', 'patient'] : ['now'];
}

export function retryDelayMs(failures: number, awaited: boolean): number {
  return backoffMs(failures, FIRST_RETRY_MS, awaited ? AWAITED_RETRY_MS : UNAWAITED_RETRY_MS);
}

/**
 * How long a server may take to answer, given how long it took last time. Short attempts find a network soon
 * after it is back, and every fourth is long in case the new one is just slow.
 */
export function reachMs(lastMs: number | undefined, failures: number): number {
  if (lastMs === undefined || failures % 4 === 3) return PATIENT_REACH_MS;
  return Math.min(PATIENT_REACH_MS, Math.max(QUICK_REACH_MS, 3 * lastMs));
}

/** What an attempt waits for: TCP, the greeting of a server that TCP has reached, a user's command, or a later answer. */
export interface Wait {
  on: 'network' | 'greeting' | 'command' | 'answer';
  /** ConnectTimeout. */
  limitMs?: number;
  usualMs?: number;
  /** How long it took to get this far. The system's ssh reads its config again, and takes as long. */
  spentMs?: number;
}

export interface History {
  last: { reachedAfterMs: number | undefined; slowestMs: number } | undefined;
  /** Attempts that have failed since then, and those that were late after the server had answered. */
  failures: number;
  stalls: number;
  /** It is the first login, for a command that ends at the first failure. */
  onlyChance: boolean;
  /** Such a command waits for this reconnect. */
  commandWaits?: boolean;
}

/** How long a wait may last before a fresh attempt is the better bet. */
export function allowanceMs(
  { on, usualMs = ANSWER_MS, spentMs = 0 }: Wait,
  { exclusive, neededPerson }: { exclusive: boolean; neededPerson: boolean },
  { last, failures, stalls, onlyChance, commandWaits }: History,
): number {
  if (on === 'greeting' && onlyChance) return SLOW_MS;
  if (on === 'network' || on === 'greeting')
    return (commandWaits ? PATIENT_REACH_MS : reachMs(last?.reachedAfterMs, failures)) + spentMs;
  // A fresh attempt would end this one, or cost someone a second code.
  const costly = exclusive || neededPerson;
  if (costly && onlyChance) return Number.POSITIVE_INFINITY;
  return Math.max(usualMs, costly || onlyChance ? SLOW_MS : 0, 3 * (last?.slowestMs ?? 0)) * 2 ** Math.min(stalls, 4);
}

/** Whether a user who is typing is better served by a fresh attempt than by one unanswered for `waitedMs`. */
export function isOverdue(waitedMs: number, lastMs = PATIENT_REACH_MS): boolean {
  return waitedMs > Math.max(1000, 2 * lastMs);
}
