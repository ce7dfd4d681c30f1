import type { Duplex } from 'node:stream';
import { type Deferred, deferred } from '../../src/clock';
import { logoutKills } from '../../src/daemon/logout';
import { attempt, HawserError } from '../../src/errors';
import type { Places } from '../../src/state/paths';
import { type Caller, callOnce, type Route, route, streamRoute } from '../../src/wire/calls';
import { parseJson } from '../../src/wire/json';
import { type Job, noStarter, offerStart, StartEvent, start } from '../../src/wire/login';
import { startJob } from '../starter/job';
import { ownLogin } from '../starter/login';

/** A starter whose ticket no call has named by now belongs to a client that has died. */
const UNCLAIMED_MS = 60_000;

/** Starts a job, and gives warnings for the user. */
export type Start = (job: Job) => Promise<string[]>;

interface Meeting {
  /** The starter's connection, or why there will be none. */
  starter: Deferred<Duplex | string>;
  expiry: NodeJS.Timeout;
}

/** Brings each call that names a ticket together with the starter that has the same one. Either may come first. */
export class Starters {
  private readonly meetings = new Map<string, Meeting>();
  /** Asked once, so that no starter waits for it. */
  private readonly logoutKills = logoutKills();

  /** `ready` runs before anything is started. */
  constructor(
    private readonly places: Places,
    private readonly ready: () => void,
  ) {}

  routes(): Route[] {
    return [
      streamRoute(offerStart, ({ ticket }, accept) => this.offer(ticket, accept({}))),
      route(noStarter, ({ ticket, why }) => {
        this.meeting(ticket).starter.resolve(why);
        return {};
      }),
    ];
  }

  offer(ticket: string, starter: Duplex): void {
    this.meeting(ticket).starter.resolve(starter);
  }

  /** Does the work of a call, which may start one job. Without a ticket, that is a child of the supervisor. */
  async serve<T>(ticket: string | undefined, caller: Caller, work: (start: Start) => Promise<T>): Promise<T> {
    if (ticket === undefined) return work((job) => this.startHere(job, caller));
    const meeting = this.meeting(ticket);
    clearTimeout(meeting.expiry);
    try {
      return await work((job) => this.start(job, meeting, caller));
    } finally {
      this.dismiss(meeting);
      meeting.expiry = this.expiry(ticket);
    }
  }

  private startHere(job: Job, caller: Caller): Promise<string[]> {
    this.ready();
    return startJob(job, ownLogin(), this.places, caller);
  }

  private async start(job: Job, meeting: Meeting, caller: Caller): Promise<string[]> {
    this.ready();
    const kills = await this.logoutKills;
    const left = deferred<undefined>();
    caller.signal.addEventListener('abort', () => left.resolve(undefined));
    caller.tell({ kind: 'login-needed' } satisfies StartEvent);
    const starter = caller.signal.aborted ? undefined : await Promise.race([meeting.starter.promise, left.promise]);
    if (starter === undefined) throw new HawserError('the caller left', 'lost');
    if (typeof starter === 'string') {
      const warning = `this could not be started from a fresh login (${starter}), so it has the groups, limits and variables of an earlier one`;
      return [warning, ...(await this.startHere(job, caller))];
    }
    // A starter that is past the point of giving up still answers, so a call that is repeated finds its session.
    void left.promise.then(() => starter.end());
    const { warnings } = await callOnce(starter, start, { job, logoutKills: kills }, (payload) => {
      const event = attempt(() => parseJson(StartEvent, payload));
      if (event) caller.tell(event);
    });
    return warnings;
  }

  private meeting(ticket: string): Meeting {
    const meeting = this.meetings.get(ticket) ?? { starter: deferred(), expiry: this.expiry(ticket) };
    this.meetings.set(ticket, meeting);
    return meeting;
  }

  private expiry(ticket: string): NodeJS.Timeout {
    return setTimeout(() => {
      this.dismiss(this.meeting(ticket));
      this.meetings.delete(ticket);
    }, UNCLAIMED_MS);
  }

  /** Lets the starter go, now or when it comes. */
  private dismiss({ starter }: Meeting): void {
    void starter.promise.then((found) => typeof found === 'string' || found.end(() => found.destroy()));
  }
}
