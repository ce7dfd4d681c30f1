import { ignore } from '../../src/errors';
import { captureLines } from '../../src/screen/capture';
import { quote } from '../../src/text/quote';
import type { Bookmark, BookmarkFiles } from '../state/bookmarks';
import { type Foreground, foregroundOf } from '../state/foreground';
import type { RunOrders } from './orders';
import type { Output } from './output';

/** After output, the foreground is looked at soon, and once more in case the job was slow to start. */
const LOOK_MS = [300, 1500];
const HISTORY_MS = 5000;
/** A shorter value is in too many commands by chance. */
const MIN_SECRET_CHARACTERS = 4;
const MAX_JOB_CHARACTERS = 4000;

/** A word for a shell, with the value of each of `secrets` replaced by its variable. */
export function quoteWithout(word: string, secrets: readonly (readonly [name: string, value: string])[]): string {
  const [first, ...rest] = secrets;
  if (!first) return quote(word);
  const [name, value] = first;
  if (value.length < MIN_SECRET_CHARACTERS || !word.includes(value)) return quoteWithout(word, rest);
  return word
    .split(value)
    .map((part) => part && quoteWithout(part, rest))
    .join(`"$${name}"`);
}

/** History and screen as coloured text, without the modes that a new shell would not expect. */
export function historyOf({ screen }: Output): string {
  return captureLines(screen.emulator, true)
    .map((line) => `${line}\r\n`)
    .join('');
}

/** Keeps on disk where a session is, and if asked its history. Only output makes it look, so an idle session costs nothing. */
export class Bookmarker {
  private readonly bookmark: Bookmark;
  private readonly secrets: [string, string][];
  private lookTimer: NodeJS.Timeout | undefined;
  private historyTimer: NodeJS.Timeout | undefined;
  private outputSinceLook = false;
  private stopped = false;
  /** As it was at the last look. */
  foreground: Foreground | undefined;

  constructor(
    private readonly orders: RunOrders,
    private readonly files: BookmarkFiles,
    private readonly output: Output,
    private readonly leader: () => number,
  ) {
    const { conduct, cwd, env } = orders;
    this.bookmark = { format: 1, settings: { ...conduct, restored: undefined }, cwd };
    this.secrets = (conduct.origin?.variables ?? [])
      .map((name): [string, string] => [name, env[name] ?? ''])
      .sort(([, a], [, b]) => b.length - a.length);
    this.save();
    // The earlier session's history is about to be deleted.
    if (conduct.restored && conduct.keepHistory) this.saveHistory(true);
    this.lookLater(0);
  }

  /** Is told of each batch of output. A single byte is an echo, which starts no job. */
  heard(bytes: number): void {
    if (this.stopped) return;
    if (this.orders.conduct.keepHistory)
      this.historyTimer ??= setTimeout(() => this.saveHistory(false), HISTORY_MS).unref();
    if (bytes < 2) return;
    this.outputSinceLook = true;
    if (!this.lookTimer) this.lookLater(0);
  }

  save(): void {
    if (!this.stopped) this.files.write('bookmark', JSON.stringify(this.bookmark), false);
  }

  /** The host is going down. The job may have been ended already, so the bookmark stays as it is. */
  shutDown(): void {
    this.stop();
    this.files.write('bookmark', JSON.stringify(this.bookmark), true);
    this.output.publish();
    this.saveHistory(true);
  }

  /** The session has ended, so there is nothing to restore. */
  discard(): void {
    this.stop();
    this.files.remove();
  }

  private stop(): void {
    this.stopped = true;
    clearTimeout(this.lookTimer);
    clearTimeout(this.historyTimer);
  }

  private saveHistory(urgent: boolean): void {
    this.historyTimer = undefined;
    this.files.write('history', historyOf(this.output), urgent);
  }

  private lookLater(round: number): void {
    const ms = LOOK_MS[round];
    this.lookTimer = ms === undefined ? undefined : setTimeout(() => this.look(round).catch(ignore), ms).unref();
  }

  private async look(round: number): Promise<void> {
    this.outputSinceLook = false;
    const leader = this.leader();
    const found = await foregroundOf(leader);
    if (this.stopped) return;
    this.lookLater(this.outputSinceLook ? 1 : round + 1);
    this.foreground = found;
    if (!found) return;
    const line = found.pipeline
      .map((words) => words.map((word) => quoteWithout(word, this.secrets)).join(' '))
      .join(' | ');
    const job = found.pid === leader || line.length > MAX_JOB_CHARACTERS ? undefined : line || undefined;
    const cwd = found.cwd?.replace(/ \(deleted\)$/, '') ?? this.bookmark.cwd;
    if (cwd === this.bookmark.cwd && job === this.bookmark.job) return;
    Object.assign(this.bookmark, { cwd, job });
    this.save();
  }
}
