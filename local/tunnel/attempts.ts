import { now } from '../../src/clock';
import { HawserError } from '../../src/errors';
import type { RunningAttempt } from './attempt';

const MAX_WAITING = 3;
/** sshd's own patience with a client that has not logged in. */
const UNGREETED_MS = 120_000;

function superseded(why: string): HawserError {
  return new HawserError(why, 'superseded');
}

/**
 * The attempts that are under way. A slow server and a dead network are both silent, so one that is late is not
 * ended but set aside: a fresh one begins beside it, and whichever is answered first goes on alone.
 */
export class Attempts {
  private aside: RunningAttempt[] = [];
  current: RunningAttempt | undefined;

  /** Makes room for a fresh attempt. One that has no connection, or may not run beside another, is ended. */
  setAside(attempt: RunningAttempt): void {
    if (attempt !== this.current) return;
    this.current = undefined;
    const ungreeted = this.aside.find(({ waitsOn }) => waitsOn === 'greeting');
    if (ungreeted && now() - ungreeted.startedAt > UNGREETED_MS) this.end(ungreeted, 'the server never greeted');
    const worthKeeping =
      attempt.waitsOn === 'answer' ||
      (attempt.waitsOn === 'greeting' && !this.aside.some(({ waitsOn }) => waitsOn === 'greeting'));
    if (worthKeeping && !attempt.exclusive) this.aside.push(attempt);
    else this.end(attempt, 'a fresh attempt takes over');
    for (const oldest of this.aside.slice(0, -MAX_WAITING)) this.end(oldest, 'a fresh attempt takes over');
  }

  /** The far side has answered this attempt. */
  heard(attempt: RunningAttempt): void {
    const onlyGreeted = (other: RunningAttempt): boolean => other.waitsOn === 'greeting';
    if (attempt === this.current) {
      for (const other of this.aside.filter(onlyGreeted)) this.end(other, 'another attempt was answered');
    } else if (onlyGreeted(attempt) && this.current?.waitsOn === 'answer') {
      this.end(attempt, 'another attempt was answered');
    } else if (this.aside.includes(attempt)) {
      // A greeting is no news to one that has had its own, and may be about to be approved.
      const further = this.aside.filter((other) => onlyGreeted(attempt) && !onlyGreeted(other));
      this.aside = this.aside.filter((other) => other !== attempt && !further.includes(other));
      this.endAll('an earlier attempt was answered');
      this.aside = further;
      this.current = attempt;
    }
  }

  /** Returns whether it was the current one. */
  remove(attempt: RunningAttempt): boolean {
    this.aside = this.aside.filter((other) => other !== attempt);
    if (attempt !== this.current) return false;
    this.current = undefined;
    return true;
  }

  endAll(why: string): void {
    for (const attempt of [...this.aside, ...(this.current ? [this.current] : [])]) this.end(attempt, why);
  }

  private end(attempt: RunningAttempt, why: string): void {
    this.remove(attempt);
    attempt.fail(superseded(why));
  }
}
