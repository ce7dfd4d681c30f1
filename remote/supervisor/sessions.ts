import { join } from 'node:path';
import { now, sleep } from '../../src/clock';
import { ask } from '../../src/daemon/ask';
import { launch } from '../../src/daemon/launch';
import { isListening, SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { attempt, codeOf, HawserError } from '../../src/errors';
import { readText, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import * as keeper from '../../src/wire/keeper';
import { endedByShutdown } from '../../src/wire/restorable';
import { keeperSocketName, type SessionRequest, type SessionStatus } from '../../src/wire/session';
import type { Found, Wanted } from '../../src/wire/supervisor';
import { KILL_GRACE_MS } from '../keeper/termination';
import { isExpired, keeperRuns, Records, type SessionRecord } from '../state/records';
import { verified } from './liveness';
import type { Nodes } from './nodes';
import { originOf, restoration } from './restoration';
import type { Start } from './starters';

export const MAX_SESSIONS = 500;
const STATUS_MS = 2000;

export interface Creation {
  session: SessionRequest;
  reuse: boolean;
  spareEnded: boolean;
  rerun?: boolean;
}

/** The host's sessions. Their records and keepers are the whole truth, so a new supervisor has nothing to recover. */
export class Sessions {
  private readonly records: Records;
  /** Sessions that are being started, by name. A profile or a checkout may take long, and holds up no other. */
  private readonly starting = new Map<string, { id: string; settled: Promise<unknown> }>();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly places: Places) {
    this.records = new Records(places);
  }

  async list(): Promise<SessionStatus[]> {
    return Promise.all((await this.listed()).map((record) => this.statusOf(record)));
  }

  async count(): Promise<number> {
    return (await this.listed()).length;
  }

  async status(wanted: Wanted): Promise<SessionStatus> {
    const record = await this.resolve(wanted);
    // The status names the socket, so it should answer.
    if (typeof record.ending?.code === 'number') await this.awaken(record).catch(() => undefined);
    return this.statusOf(record);
  }

  async find(wanted: Wanted): Promise<Found> {
    // Whoever knows an id has seen the session, so a missing record may be one that its keeper is about to put back.
    for (const since = now(); 'id' in wanted && !this.records.has(wanted.id) && now() - since < 1.5 * SOCKET_CHECK_MS; )
      await sleep(50);
    const record = await this.resolve(wanted);
    await this.awaken(record);
    const { id, name, ending, seen, airgap } = record;
    return { id, name, ended: ending !== undefined, seen, airgap, warnings: [] };
  }

  async create(creation: Creation, start: Start, nodes: Nodes): Promise<Found> {
    const { session: request, reuse, spareEnded } = creation;
    const outcome = await this.inTurn(async (): Promise<Found | { later: Promise<Found> }> => {
      const rival = [...this.starting].find(([name, { id }]) => name === request.name || id === request.id);
      if (rival) return { later: rival[1].settled.then(() => this.create(creation, start, nodes)) };
      const made = this.records.read(request.id);
      if (made) return { ...(await this.find({ id: made.id })), ended: false };
      const starting = [...this.starting.keys()].map((name) => ({ name }));
      const listed = await this.listed();
      const name = request.name ?? freeName([...listed, ...starting, ...nodes.list()]);
      const holder = named(listed, name);
      if (holder && !holder.ending) {
        if (reuse) return this.reuse(holder, request);
        throw new HawserError(`a session named ${name} already exists`, 'name-taken');
      }
      nodes.checkFree(name, reuse);
      if (spareEnded && holder && !isRestorable(holder, creation)) return this.find({ id: holder.id });
      if (listed.filter(({ ending }) => !ending).length + this.starting.size >= MAX_SESSIONS) {
        throw new HawserError(`the limit of ${MAX_SESSIONS} running sessions is reached; kill some`);
      }
      const later = this.begin(creation, name, holder, start)
        .then((warnings) => ({ id: request.id, name, warnings }))
        .finally(() => this.starting.delete(name));
      this.starting.set(name, { id: request.id, settled: later.catch(() => undefined) });
      return { later };
    });
    return 'later' in outcome ? outcome.later : outcome;
  }

  /** Starts a session in the place of the ended `holder` of its name, if there is one. Returns warnings. */
  private async begin(
    creation: Creation,
    name: string,
    holder: SessionRecord | undefined,
    start: Start,
  ): Promise<string[]> {
    const { session, reuse, rerun } = creation;
    const isPlain = (session.argv ?? session.command ?? session.worktree) === undefined;
    const restored =
      holder && isRestorable(holder, creation) && reuse && isPlain
        ? restoration(session, holder, this.records.bookmarkOf(holder.id).read(), rerun === true)
        : undefined;
    const request = restored?.request ?? session;
    request.conduct.origin ??= originOf(request);
    request.conduct.keepEnding = !request.attaching && (request.argv ?? request.command) !== undefined;
    const warnings = await start({ kind: 'session', request, name });
    const ofHolder = holder ? this.replace(holder) : [];
    // A terminal finds those of a restore in the session itself.
    return [...(!restored ? ofHolder : request.attaching ? [] : restored.warnings), ...warnings];
  }

  rename(id: string, name: string): Promise<void> {
    return this.inTurn(async () => {
      const record = await this.resolve({ id });
      const holder = named(
        (await this.listed()).filter((other) => other.id !== id),
        name,
      );
      if ((holder && !holder.ending) || this.starting.has(name))
        throw new HawserError(`a session named ${name} already exists; choose another name`, 'name-taken');
      if (record.ending) {
        this.records.amend(id, { name });
      } else {
        await this.awaken(record);
        if (!(await ask(this.socketOf(id), keeper.rename, { name }, 5000))) throw unresponsive(record);
      }
      if (holder) this.replace(holder);
    });
  }

  /** Leaves none of the output on disk. Clients that have yet to see the end get it from the keeper's memory. */
  async kill(id: string): Promise<void> {
    const record = await this.resolve({ id });
    if (!record.ending) {
      await this.awaken(record).catch(() => undefined);
      const answer = await ask(this.socketOf(id), keeper.kill, {}, 2 * KILL_GRACE_MS + 2000).catch(() => undefined);
      if (!answer && keeperRuns(record)) process.kill(record.keeper.pid, 'SIGKILL');
      else if (!answer && !(await this.resolve({ id })).ending) throw unresponsive(record);
    }
    this.records.hide(id, false);
    await this.dismiss(id);
  }

  /** Ends every session and forgets them all. */
  async killAll(): Promise<void> {
    await this.inTurn(async () => Promise.all((await this.listed()).map(({ id }) => this.kill(id))));
    for (const { id } of this.records.all()) {
      this.records.remove(id);
      await this.dismiss(id);
    }
  }

  /** Every record, brought up to date. Old endings are dropped. */
  async current(): Promise<SessionRecord[]> {
    const records = await Promise.all(this.records.all().map((record) => this.checked(record)));
    const expired = records.filter((record) => isExpired(record, Date.now()));
    for (const { id } of expired) this.records.remove(id);
    return records.filter((record) => !expired.includes(record));
  }

  /** An ended session gives up its name. Returns a warning if nobody knows how it ended. */
  private replace({ id, name, ending, seen, clientsAway }: SessionRecord): string[] {
    this.records.hide(id, clientsAway !== false);
    if (ending?.code === null) return [`the earlier ${name} was lost when the host restarted or its keeper was killed`];
    return seen ? [] : [`the earlier ${name} had ended with code ${ending?.code}`];
  }

  private async reuse({ id, name, airgap, airgapLoopback }: SessionRecord, request: SessionRequest): Promise<Found> {
    if (request.airgap && !airgap)
      throw new HawserError(
        `session ${name} was not started with hawser airgap, so it has no proxy; choose a new name`,
      );
    const unused = request.argv !== undefined || request.command !== undefined;
    const bypassed = request.airgap?.loopback && !airgapLoopback;
    const warnings = [
      ...(unused ? [`${name} is already running, so the command was not started`] : []),
      ...(bypassed ? [`${name} was started without this --allow; to reach it, run: unset NO_PROXY no_proxy`] : []),
    ];
    return { ...(await this.find({ id })), warnings };
  }

  private checked(record: SessionRecord): Promise<SessionRecord> {
    return verified(record, this.records, this.socketOf(record.id));
  }

  private async listed(): Promise<SessionRecord[]> {
    return (await this.current()).filter(({ hidden }) => !hidden);
  }

  private async resolve(wanted: Wanted): Promise<SessionRecord> {
    if ('id' in wanted) {
      const record = this.records.read(wanted.id);
      if (record) return this.checked(record);
      throw new HawserError('the session no longer exists', 'unknown-session');
    }
    const last = wanted.name === '-' ? readText(this.lastAttachedFile) : undefined;
    const listed = await this.listed();
    const record = listed.find(({ id }) => id === last) ?? named(listed, wanted.name);
    if (record) return record;
    throw new HawserError(
      wanted.name === '-' ? 'there is no last attached session' : `no session named ${wanted.name}`,
      'unknown-session',
    );
  }

  /** Waits for a running keeper to put back a deleted socket, or starts one for an ended session. */
  private async awaken(found: SessionRecord): Promise<void> {
    for (const since = now(); !(await isListening(this.socketOf(found.id))); await sleep(50)) {
      const record = await this.resolve({ id: found.id });
      if (record.ending?.code === null) {
        throw new HawserError(
          `session ${record.name} was lost when the host restarted or its keeper was killed; bring it back with hawser restore`,
          'session-lost',
        );
      }
      if (record.ending) return launch('keeper', { orders: { kind: 'revive', dir: this.places.dir, id: record.id } });
      if (now() - since > 2 * SOCKET_CHECK_MS) throw unresponsive(record);
    }
  }

  private async statusOf(record: SessionRecord): Promise<SessionStatus> {
    if (record.ending) return this.records.statusOf(record);
    const askKeeper = (): Promise<SessionStatus | undefined> =>
      ask(this.socketOf(record.id), keeper.status, {}, STATUS_MS);
    const status = await askKeeper()
      .catch((error) => (codeOf(error) === 'gone' ? this.awaken(record).then(askKeeper) : undefined))
      .catch(() => undefined);
    return status ?? this.records.statusOf(await this.checked(this.records.read(record.id) ?? record));
  }

  private async dismiss(id: string): Promise<void> {
    await ask(this.socketOf(id), keeper.dismiss, {}, STATUS_MS).catch(() => undefined);
  }

  private socketOf(id: string): string {
    return this.places.socket(keeperSocketName(id));
  }

  private get lastAttachedFile(): string {
    return join(this.places.dir, 'last-attached');
  }

  noteAttached(id: string): void {
    attempt(() => writeWhole(this.lastAttachedFile, id));
  }

  /** Whatever gives out names runs one at a time. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work);
    this.turn = result.catch(() => undefined);
    return result;
  }
}

function named(records: readonly SessionRecord[], wanted: string): SessionRecord | undefined {
  const all = records.filter(({ name }) => name === wanted);
  return all.findLast(({ ending }) => !ending) ?? all.at(-1);
}

function isRestorable({ ending, version }: SessionRecord, { rerun }: Creation): boolean {
  return ending?.code === null || (rerun !== undefined && endedByShutdown(version, ending?.code));
}

function freeName(taken: readonly { name: string }[]): string {
  let number = 0;
  while (taken.some(({ name }) => name === String(number))) number++;
  return String(number);
}

function unresponsive({ name, keeper: { pid } }: SessionRecord): HawserError {
  return new HawserError(
    `the keeper of session ${name} (pid ${pid}) does not answer; if it was stopped, send it SIGCONT`,
  );
}
