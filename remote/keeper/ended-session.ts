import { MAX_HISTORY_LINES } from '../../src/config/limits';
import { attempt, HawserError, ignore } from '../../src/errors';
import { answeredQueries } from '../../src/screen/screen';
import type { SessionStatus } from '../../src/wire/session';
import type { Records, SessionRecord } from '../state/records';
import { Audience } from './audience';
import { Input } from './input';
import { Output } from './output';
import { AFTERLIFE_MS, type Session } from './session';

const NOTHING = { painting: Buffer.alloc(0), ring: Buffer.alloc(0), ringStart: 0 };

/** An ended session, read back from disk so that `attach`, `tail`, `capture` and `wait` work as on a living one. */
export class EndedSession implements Session {
  private readonly record: SessionRecord;
  readonly output: Output;
  readonly input = new Input((bytes) => bytes.length);
  readonly audience: Audience;
  readonly mayExit = Promise.resolve(AFTERLIFE_MS);
  readonly holdsLastOutput = false;
  readonly rename = ignore;
  readonly maintain = ignore;

  constructor(
    private readonly records: Records,
    id: string,
  ) {
    const record = records.read(id);
    if (typeof record?.ending?.code !== 'number') throw new HawserError('the session is gone', 'unknown-session');
    this.record = record;
    const remains = records.readRemains(id) ?? NOTHING;
    const lines = Math.min(MAX_HISTORY_LINES, remains.painting.length);
    this.output = Output.from(remains, record.size, lines);
    this.audience = new Audience(this.output, this.input, { setPaused: ignore, resize: ignore });
    this.audience.show(answeredQueries(remains.ring, remains.ringStart));
    this.audience.onEndSeen = () => this.noteSeen();
    this.audience.end(record.ending.code);
  }

  status(): SessionStatus {
    return this.records.statusOf(this.record);
  }

  usedByScript(): void {
    this.noteSeen();
  }

  private noteSeen(): void {
    if (!this.record.seen) attempt(() => this.records.amend(this.record.id, { seen: true }));
    this.record.seen = true;
  }

  async until(): Promise<SessionStatus> {
    return this.status();
  }

  notices(): [] {
    return [];
  }

  async kill(): Promise<void> {}

  async shutDown(): Promise<void> {}
}
