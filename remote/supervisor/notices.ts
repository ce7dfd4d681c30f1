import { EventEmitter, once } from 'node:events';
import { ask } from '../../src/daemon/ask';
import type { Places } from '../../src/state/paths';
import { type Route, route } from '../../src/wire/calls';
import { awaitNotices, NOTICE_LIMITS, type Notice, noticed, sessionNotices } from '../../src/wire/report';
import { keeperSocketName } from '../../src/wire/session';
import { Records, type SessionRecord } from '../state/records';

const KEEPER_MS = 2000;

/** Collects the sessions' notices for laptops. It keeps none: they are with the keepers, and endings in the records. */
export class Notices {
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private changeCount = 0;

  constructor(private readonly places: Places) {}

  routes(): Route[] {
    return [
      route(noticed, () => {
        this.changeCount++;
        this.changes.emit('change');
        return {};
      }),
      route(awaitNotices, async ({ known }, { signal }) => {
        for (;;) {
          const before = this.changeCount;
          const notices = await this.collect();
          if (notices.some(({ key }) => !known.includes(key))) return { notices };
          if (before === this.changeCount) await once(this.changes, 'change', { signal });
        }
      }),
    ];
  }

  private async collect(): Promise<Notice[]> {
    const all = await Promise.all(new Records(this.places).all().map((record) => this.of(record)));
    const recent = all.flat().filter(({ at }) => Date.now() - at < NOTICE_LIMITS.ms);
    return recent.sort((a, b) => a.at - b.at).slice(-NOTICE_LIMITS.host);
  }

  private async of({
    id,
    name,
    ending,
    hidden,
    seen,
    endedUnwatched,
    report,
    notices = [],
  }: SessionRecord): Promise<Notice[]> {
    if (!ending) {
      const socket = this.places.socket(keeperSocketName(id));
      return (await ask(socket, sessionNotices, {}, KEEPER_MS).catch(() => undefined))?.notices ?? [];
    }
    if (!endedUnwatched || seen || hidden) return [];
    const message = `code ${ending.code}${report?.message ? `, ${report.message.slice(0, 160)}` : ''}`;
    return [...notices, { key: `${id}-exit`, session: name, event: 'exit', message, at: ending.at }];
  }
}
