// What the host keeps on disk about each session. docs/architecture.md describes the formats.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { attempt } from '../../src/errors';
import { namesIn, readJson, remove, writeWhole } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { Count, parseJson } from '../../src/wire/json';
import { Notice, Report } from '../../src/wire/report';
import { keeperSocketName, SessionId, type SessionStatus } from '../../src/wire/session';
import { Size } from '../../src/wire/terminal';
import { BookmarkFiles } from './bookmarks';
import { birthmarkOf } from './processes';

export const KEPT_AFTER_END_MS = 24 * 3_600_000;
const KEPT_UNSEEN_MS = 30 * KEPT_AFTER_END_MS;

export const SessionRecord = v.looseObject({
  format: v.literal(1),
  id: SessionId,
  name: v.string(),
  /** The keeper that runs the program. */
  keeper: v.object({ pid: Count, birthmark: v.string() }),
  bundle: v.string(),
  version: v.string(),
  createdAt: v.number(),
  pid: Count,
  command: v.string(),
  cwd: v.string(),
  size: Size,
  restarts: Count,
  airgap: v.optional(v.boolean()),
  /** The proxy also serves loopback names. */
  airgapLoopback: v.optional(v.boolean()),
  /** A null code means that the keeper vanished, as in a reboot. */
  ending: v.optional(v.object({ at: v.number(), code: v.nullable(v.number()) })),
  /** What the program last reported, kept only with its ending. */
  report: v.optional(v.nullable(Report)),
  /** Those that nobody had looked at by then. */
  notices: v.optional(v.array(Notice)),
  /** It ended by itself while no terminal showed it, which is worth a notice. */
  endedUnwatched: v.optional(v.boolean()),
  /** A person or a script has been given the ending. */
  seen: v.optional(v.boolean()),
  /** False once every client that was following has the last output. */
  clientsAway: v.optional(v.boolean()),
  /** The session has left the list, and is kept only for clients that were away when it ended. */
  hidden: v.optional(v.boolean()),
});
export type SessionRecord = v.InferOutput<typeof SessionRecord>;

/** The last output of an ended session. */
export interface Remains {
  /** Draws its history and last screen. */
  painting: Buffer;
  ring: Buffer;
  ringStart: number;
}

const RemainsHeader = v.object({ format: v.literal(1), paintingBytes: Count, ringStart: Count });

export class Records {
  constructor(private readonly places: Places) {}

  path(id: string, extension: string): string {
    return join(this.places.dir, 'sessions', `${id}.${extension}`);
  }

  all(): SessionRecord[] {
    return namesIn(join(this.places.dir, 'sessions'), '.json')
      .flatMap((name) => this.read(name.slice(0, -'.json'.length)) ?? [])
      .sort((a, b) => a.createdAt - b.createdAt);
  }

  read(id: string): SessionRecord | undefined {
    return readJson(this.path(id, 'json'), SessionRecord);
  }

  has(id: string): boolean {
    return existsSync(this.path(id, 'json'));
  }

  hasRemains(id: string): boolean {
    return existsSync(this.path(id, 'remains'));
  }

  bookmarkOf(id: string): BookmarkFiles {
    return new BookmarkFiles(this.places, id);
  }

  /** Changes a record as it is on disk now. One that is gone stays gone. */
  amend(id: string, change: Partial<SessionRecord>): void {
    const record = this.read(id);
    if (record) this.write({ ...record, ...change });
  }

  /** Takes an ended session off the list. */
  hide(id: string, keepRemains: boolean): void {
    this.bookmarkOf(id).remove();
    if (!keepRemains) remove(this.path(id, 'remains'));
    try {
      this.amend(id, { hidden: true });
    } catch {
      // A full disk takes no new record, but lets go of the old one.
      this.remove(id);
    }
  }

  write(record: SessionRecord): void {
    this.places.subdirectory('sessions');
    writeWhole(this.path(record.id, 'json'), JSON.stringify(record));
  }

  writeRemains(id: string, { painting, ring, ringStart }: Remains): void {
    this.places.subdirectory('sessions');
    const header = JSON.stringify({ format: 1, paintingBytes: painting.length, ringStart });
    writeWhole(this.path(id, 'remains'), Buffer.concat([Buffer.from(`${header}\n`), painting, ring]));
  }

  readRemains(id: string): Remains | undefined {
    return attempt(() => {
      const bytes = readFileSync(this.path(id, 'remains'));
      const start = bytes.indexOf('\n') + 1;
      const { paintingBytes, ringStart } = parseJson(RemainsHeader, bytes.subarray(0, start));
      return {
        painting: bytes.subarray(start, start + paintingBytes),
        ring: bytes.subarray(start + paintingBytes),
        ringStart,
      };
    });
  }

  /** The status of a session whose keeper cannot be asked. */
  statusOf(record: SessionRecord): SessionStatus {
    const { id, name, pid, cwd, command, restarts, version, size, ending } = record;
    const since = (time: number): number => Math.max(0, Math.round(Date.now() - time));
    const bookmark = ending?.code === null ? this.bookmarkOf(id).read() : undefined;
    const endedMs = ending ? since(ending.at) : 0;
    return {
      ...{ id, name, pid, command, restarts, version, ...size },
      cwd: bookmark?.cwd ?? cwd,
      alive: !ending,
      state: !ending ? 'unresponsive' : ending.code === null ? 'lost' : 'dead',
      stateMs: endedMs,
      idleMs: endedMs,
      ageMs: since(record.createdAt),
      exitCode: ending?.code ?? null,
      socket: this.places.socket(keeperSocketName(id)),
      foreground: bookmark?.job?.slice(0, 200) ?? '',
      clients: 0,
      report: record.report ?? null,
      attention: false,
      agentLent: false,
    };
  }

  remove(id: string): void {
    this.bookmarkOf(id).remove();
    remove(this.path(id, 'json'));
    remove(this.path(id, 'remains'));
  }
}

export function isExpired({ ending, seen, hidden }: SessionRecord, time: number): boolean {
  return ending !== undefined && time - ending.at >= (seen || hidden ? KEPT_AFTER_END_MS : KEPT_UNSEEN_MS);
}

export function keeperRuns({ keeper }: SessionRecord): boolean {
  return birthmarkOf(keeper.pid) === keeper.birthmark;
}
