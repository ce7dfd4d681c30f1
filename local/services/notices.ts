// Notices of sessions that nobody is looking at, from every connected host.
import { closeSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { abortable, onAbort } from '../../src/abort';
import { sleep } from '../../src/clock';
import { attempt, codeOf, ignore } from '../../src/errors';
import { SILENT } from '../../src/host/presenter';
import { lookOnChange } from '../../src/state/directory-changes';
import { namesIn, remove } from '../../src/state/files';
import { shortName } from '../../src/state/ids';
import { printable } from '../../src/text/printable';
import { callOnce } from '../../src/wire/calls';
import { awaitNotices, NOTICE_LIMITS, type Notice } from '../../src/wire/report';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { Policy } from './policy';

/** A host that answers at once, again and again, is not asked more often than this. */
const ASK_MS = 250;
const HELD_BACK_MS = 2000;
const VERBS = new Map(
  Object.entries({ blocked: 'needs you', done: 'is done', error: 'has failed', bell: 'rang', exit: 'has ended' }),
);

/** Both parts are fit to print. */
export interface Shown {
  title: string;
  text: string;
  /** No other watcher for the same `place` has had it. */
  first: boolean;
}

export function describeNotice(host: string, { session, event, message }: Notice): Omit<Shown, 'first'> {
  const title = `${host}:${session} ${VERBS.get(event) ?? 'says'}`;
  return { title: printable(title), text: printable(message) };
}

/** An ordinary call is repeated when it is cut off, and on `local` that would start a supervisor that was just stopped. */
async function askOnce({ dialer }: Host, known: string[], signal: AbortSignal): Promise<{ notices: Notice[] }> {
  const connection = await dialer.dial(SUPERVISOR_SOCKET, { mode: 'passive', presenter: SILENT, signal });
  onAbort([signal], () => connection.destroy());
  return callOnce(connection, awaitNotices, { known });
}

/** Gives each notice once to each of the watchers that are there when the first of them gets it, and to no later one. */
export class NoticeWatcher {
  private readonly followed = new Set<string>();
  private readonly known = new Map<string, string[]>();
  private readonly policies = new Map<string, Policy>();
  private readonly since = Date.now();

  constructor(
    private readonly laptop: Laptop,
    private readonly place: 'terminal' | 'desktop',
    private readonly show: (shown: Shown, host: string) => unknown,
    private readonly signal: AbortSignal,
  ) {}

  /** Whether any host that wants notices is connected. */
  get busy(): boolean {
    return this.followed.size > 0;
  }

  async run(): Promise<void> {
    attempt(() => this.forgetOldMarks());
    await lookOnChange(
      () => this.laptop.places.socketDir,
      () => this.followNewHosts(),
      this.signal,
    );
  }

  private async followNewHosts(): Promise<void> {
    const { laptop, followed } = this;
    for (const host of await laptop.connectedHosts().catch(() => [])) {
      if (followed.has(host.name) || !this.wants(host) || !(await host.dialer.isRunning())) continue;
      followed.add(host.name);
      void this.follow(host)
        .catch(ignore)
        .finally(() => followed.delete(host.name));
    }
  }

  private wants({ name }: Host): boolean {
    const { notify } = this.laptop.settings(name);
    return this.place === 'desktop' ? notify === 'desktop' : notify !== 'off';
  }

  /** Never logs in or starts anything. What happens in an outage is there to be had after it. */
  private async follow(host: Host): Promise<void> {
    const { signal } = this;
    while (await host.dialer.isRunning()) {
      const known = this.known.get(host.name) ?? [];
      try {
        const { notices } = await abortable([signal], (own) => askOnce(host, known, own));
        // Two names may lead to one host.
        const had = new Set([...this.known.values()].flat());
        this.known.set(
          host.name,
          notices.map(({ key }) => key),
        );
        for (const notice of notices) if (!had.has(notice.key)) await this.deliver(host, notice);
        await sleep(ASK_MS, signal);
      } catch (error) {
        if (codeOf(error) === 'aborted') return;
        await sleep(codeOf(error) === 'unsupported' ? 60_000 : 1000, signal);
      }
    }
  }

  private async deliver({ name }: Host, notice: Notice): Promise<void> {
    const { laptop, signal } = this;
    const mark = join(laptop.places.subdirectory('notices'), shortName(`${this.place} ${notice.key}`));
    if (attempt(() => statSync(mark).mtimeMs < this.since)) return;
    const policy =
      this.policies.get(name) ?? new Policy({ ...laptop.settings(name), proxy: false }, name, laptop.log(name));
    this.policies.set(name, policy);
    // Past the rate a notice waits its turn, since after a sleep many honest ones come at once.
    while (!signal.aborted && policy.refusalOf({ kind: 'notice' })) await sleep(HELD_BACK_MS, signal);
    if (signal.aborted) return;
    let first = true;
    try {
      closeSync(openSync(mark, 'wx', 0o600));
    } catch (error) {
      first = codeOf(error) !== 'EEXIST';
    }
    await this.show({ ...describeNotice(name, notice), first }, name);
  }

  private forgetOldMarks(): void {
    const directory = join(this.laptop.places.dir, 'notices');
    for (const name of namesIn(directory))
      if (Date.now() - statSync(join(directory, name)).mtimeMs > 2 * NOTICE_LIMITS.ms) remove(join(directory, name));
  }
}
