// What a running session leaves on disk so that it can be restored. docs/architecture.md describes the files.
import { closeSync, fsync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { attempt } from '../../src/errors';
import { readJson, remove } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { KeeperSettings } from '../../src/wire/session';

const Bookmark = v.object({
  format: v.literal(1),
  settings: KeeperSettings,
  cwd: v.string(),
  /** The foreground job, as a line for a shell. */
  job: v.optional(v.string()),
});
export type Bookmark = v.InferOutput<typeof Bookmark>;

type Kind = 'bookmark' | 'history';

/** One session's bookmark and history. Each is replaced whole, and only once the new one has reached the disk. */
export class BookmarkFiles {
  /** Counts the writes of each file, so that one that was overtaken is dropped. */
  private readonly writes = { bookmark: 0, history: 0 };

  constructor(
    private readonly places: Places,
    private readonly id: string,
  ) {}

  read(): Bookmark | undefined {
    return readJson(this.path('bookmark'), Bookmark);
  }

  readHistory(): Buffer | undefined {
    return attempt(() => readFileSync(this.path('history')));
  }

  /** Waits for the disk only if it is `urgent`. If the disk is full, the last one stays. */
  write(kind: Kind, content: string, urgent: boolean): void {
    const draft = `${this.path(kind)}.tmp`;
    const number = ++this.writes[kind];
    remove(draft);
    const file = attempt(() => openSync(draft, 'w', 0o600));
    if (file === undefined) return;
    const finish = (failure: unknown): void => {
      closeSync(file);
      if (number !== this.writes[kind]) return;
      if (!failure) attempt(() => renameSync(draft, this.path(kind)));
      remove(draft);
    };
    try {
      writeFileSync(file, content);
      if (urgent) fsyncSync(file);
    } catch (error) {
      finish(error);
      return;
    }
    if (urgent) finish(undefined);
    else fsync(file, finish);
  }

  remove(): void {
    for (const kind of ['bookmark', 'history'] as const) {
      this.writes[kind]++;
      remove(this.path(kind));
      remove(`${this.path(kind)}.tmp`);
    }
  }

  private path(kind: Kind): string {
    return join(this.places.dir, 'sessions', `${this.id}.${kind}`);
  }
}
