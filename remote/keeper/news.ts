import { ask } from '../../src/daemon/ask';
import { ignore } from '../../src/errors';
import { randomId } from '../../src/state/ids';
import {
  isFinished,
  MAX_NOTICE_CHARACTERS,
  NOTICE_LIMITS,
  type Notice,
  noticed,
  type Report,
} from '../../src/wire/report';

/** A burst of events reaches the supervisor as one. */
const GATHER_MS = 100;

/** The event that a change of report is, if it is one. Progress alone is none. */
export function eventBetween(before: Report | null, after: Report | null): Report['state'] | undefined {
  if (!after || !(after.state === 'blocked' || isFinished(after))) return undefined;
  const same = before?.state === after.state && before.kind === after.kind && before.message === after.message;
  return same ? undefined : after.state;
}

/** What happened in a session since a terminal last showed it. It is output, so it stays in memory until the end. */
export class News {
  private events: Omit<Notice, 'session'>[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly supervisorSocket: string) {}

  add(event: string, text: string): void {
    const message = Buffer.from(text.slice(0, MAX_NOTICE_CHARACTERS)).toString();
    const last = this.events.at(-1);
    // A program that rings on and on, or that both reports and notifies, has one thing to say.
    const recent = last !== undefined && Date.now() - last.at < 1000;
    if (event === 'bell' && (recent || last?.event === 'bell')) return;
    if (event === 'notification' && recent && last.message === message) return;
    this.events = [
      ...this.events.slice(1 - NOTICE_LIMITS.session),
      { key: randomId(8), event, message, at: Date.now() },
    ];
    this.announce();
  }

  announce(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      ask(this.supervisorSocket, noticed, {}, 2000).catch(ignore);
    }, GATHER_MS);
  }

  list(session: string): Notice[] {
    return this.events.map((event) => ({ ...event, session }));
  }

  clear(): void {
    this.events = [];
  }
}
