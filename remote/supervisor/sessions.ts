import { join } from 'node:path';
import { now, sleep } from '../../src/clock';
import { ask } from '../../src/daemon/ask';
import { launch } from '../../src/daemon/launch';
import { isListening, SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { attempt, codeOf, HawserError } from '../../src/errors';
import { readText, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import * as keeper from '../../src/wire/keeper';
import { keeperSocketName, type SessionRequest, type SessionStatus } from '../../src/wire/session';
import type { Wanted } from '../../src/wire/supervisor';
import { KILL_GRACE_MS } from '../keeper/termination';
import { KEPT_AFTER_END_MS, keeperRuns, Records, type SessionRecord } from '../state/records';
import { prepare } from './preparation';

export const MAX_SESSIONS = 500;
const STATUS_MS = 2000;

export interface Located {
  id: string;
  name: string;
  ended?: boolean;
  warnings: string[];
}

/** The host's sessions. Their records and keepers are the whole truth, so a new supervisor has nothing to recover. */
export class Sessions {
  private readonly records: Records;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly places: Places) {
    this.records = new Records(places);
  }

  async list(): Promise<SessionStatus[]> {
    return Promise.all(this.listed().map((record) => this.statusOf(record)));
  }

  async status(wanted: Wanted): Promise<SessionStatus> {
    const record = this.resolve(wanted);
    // The status names the socket, so it should answer.
    if (typeof record.ending?.code === 'number') await this.awaken(record).catch(() => undefined);
    return this.statusOf(record);
  }

  async find(wanted: Wanted): Promise<Located> {
    // Whoever knows an id has seen the session, so a missing record may be one that its keeper is about to put back.
    for (const since = now(); 'id' in wanted && !this.records.has(wanted.id) && now() - since < 1.5 * SOCKET_CHECK_MS; )
      await sleep(50);
    const record = this.resolve(wanted);
    await this.awaken(record);
    return { id: record.id, name: record.name, ended: record.ending !== undefined, warnings: [] };
  }

  create(request: SessionRequest, reuse: boolean): Promise<Located> {
    return this.inTurn(async () => {
      const made = this.records.read(request.id);
      if (made) return { ...(await this.find({ id: made.id })), ended: false };
      const listed = this.listed();
      const name = request.name ?? freeName(listed);
      const holder = listed.find((record) => record.name === name);
      if (holder && !holder.ending) {
        if (reuse) return this.reuse(holder, request);
        throw new HawserError(`a session named ${name} already exists`, 'name-taken');
      }
      if (listed.filter(({ ending }) => !ending).length >= MAX_SESSIONS) {
        throw new HawserError(`the limit of ${MAX_SESSIONS} running sessions is reached; kill some`);
      }
      await launch('keeper', { orders: await prepare(request, name, this.places) });
      if (holder) this.records.hide(holder.id, true);
      return { id: request.id, name, warnings: [] };
    });
  }

  rename(id: string, name: string): Promise<void> {
    return this.inTurn(async () => {
      const record = this.resolve({ id });
      const holder = this.listed().find((other) => other.name === name && other.id !== id);
      if (holder && !holder.ending)
        throw new HawserError(`a session named ${name} already exists; choose another name`, 'name-taken');
      if (record.ending) {
        this.records.write({ ...record, name });
      } else {
        await this.awaken(record);
        if (!(await ask(this.socketOf(id), keeper.rename, { name }, 5000))) throw unresponsive(record);
      }
      if (holder) this.records.hide(holder.id, true);
    });
  }

  async kill(id: string): Promise<void> {
    const record = this.resolve({ id });
    let awaited = false;
    if (!record.ending) {
      await this.awaken(record).catch(() => undefined);
      const answer = await ask(this.socketOf(id), keeper.kill, {}, 2 * KILL_GRACE_MS + 2000).catch(() => undefined);
      if (!answer && keeperRuns(record)) process.kill(record.keeper.pid, 'SIGKILL');
      awaited = answer?.awaited ?? false;
    }
    this.records.hide(id, awaited);
    await this.dismiss(id);
  }

  /** Ends every session and forgets them all. */
  async killAll(): Promise<void> {
    await this.inTurn(() => Promise.all(this.listed().map(({ id }) => this.kill(id))));
    for (const { id } of this.records.all()) {
      await this.dismiss(id);
      this.records.remove(id);
    }
  }

  /** Every record, brought up to date: a vanished keeper makes a session lost, and old endings are dropped. */
  current(): SessionRecord[] {
    return this.records.all().flatMap((found) => {
      const record = this.checked(found);
      if (!record.ending || Date.now() - record.ending.at < KEPT_AFTER_END_MS) return [record];
      this.records.remove(record.id);
      return [];
    });
  }

  private async reuse({ id, name, airgap }: SessionRecord, request: SessionRequest): Promise<Located> {
    if (request.airgap && !airgap)
      throw new HawserError(
        `session ${name} was not started with hawser airgap, so it has no proxy; choose a new name`,
      );
    const unused = request.argv !== undefined || request.command !== undefined;
    return {
      ...(await this.find({ id })),
      warnings: unused ? [`${name} is already running, so the command was not started`] : [],
    };
  }

  private checked(found: SessionRecord): SessionRecord {
    if (found.ending || keeperRuns(found)) return found;
    // The keeper may have written its ending and left since the record was read.
    const latest = this.records.read(found.id) ?? found;
    if (latest.ending) return latest;
    const lost = { ...latest, ending: { at: Date.now(), code: null } };
    attempt(() => this.records.write(lost));
    return lost;
  }

  private listed(): SessionRecord[] {
    return this.current().filter(({ hidden }) => !hidden);
  }

  private resolve(wanted: Wanted): SessionRecord {
    if ('id' in wanted) {
      const record = this.records.read(wanted.id);
      if (record) return this.checked(record);
      throw new HawserError('the session no longer exists', 'unknown-session');
    }
    const last = wanted.name === '-' ? readText(this.lastAttachedFile) : undefined;
    const record = this.listed().findLast(({ id, name }) => id === last || name === wanted.name);
    if (record) return record;
    throw new HawserError(
      wanted.name === '-' ? 'there is no last attached session' : `no session named ${wanted.name}`,
      'unknown-session',
    );
  }

  /** Waits for a running keeper to put back a deleted socket, or starts one for an ended session. */
  private async awaken(found: SessionRecord): Promise<void> {
    for (const since = now(); !(await isListening(this.socketOf(found.id))); await sleep(50)) {
      const record = this.resolve({ id: found.id });
      if (record.ending?.code === null) {
        throw new HawserError(
          `session ${record.name} was lost when the host restarted or its keeper was killed; start it again with \`hawser new\``,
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
    return status ?? this.records.statusOf(this.checked(this.records.read(record.id) ?? record));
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

function freeName(taken: readonly SessionRecord[]): string {
  let number = 0;
  while (taken.some(({ name }) => name === String(number))) number++;
  return String(number);
}

function unresponsive({ name, keeper: { pid } }: SessionRecord): HawserError {
  return new HawserError(
    `the keeper of session ${name} (pid ${pid}) does not answer; if it was stopped, send it SIGCONT`,
  );
}
