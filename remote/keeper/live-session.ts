import { EventEmitter, on, once } from 'node:events';
import { after, now } from '../../src/clock';
import { SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { attempt, causeOf, HawserError, ignore } from '../../src/errors';
import { SYSTEM } from '../../src/platform';
import { ownBuild } from '../../src/state/build';
import type { Log } from '../../src/state/log';
import { isFinished, type Notice, type Report } from '../../src/wire/report';
import { SHUTDOWN_CODES } from '../../src/wire/restorable';
import type { SessionStatus } from '../../src/wire/session';
import { cellsOnly } from '../../src/wire/terminal';
import { birthmarkOf, directoryOf } from '../state/processes';
import { KEPT_AFTER_END_MS, type Records, type SessionRecord } from '../state/records';
import { Audience } from './audience';
import { Bookmarker } from './bookmarker';
import { Activity } from './classifiers';
import { Hooks } from './hooks';
import { Input } from './input';
import { eventBetween, type News } from './news';
import type { RunOrders } from './orders';
import { Output } from './output';
import { type EndReason, Program, shortCommandLine } from './program';
import { Recorder } from './recorder';
import { offering, showRestoration } from './restoration';
import { AFTERLIFE_MS, type Session, type Wanted } from './session';

/** Output is classified at most this often, which keeps the classifier off the path of an echo. */
const CLASSIFY_MS = 20;
/** At a shutdown, the program may get its SIGHUP or SIGTERM this long before the keeper gets its own. */
const SHUTDOWN_SPREAD_MS = 500;

/** A running program with all that hangs on it: state, policies, hooks, and its record on disk. */
export class LiveSession implements Session {
  private readonly events = new EventEmitter().setMaxListeners(0);
  private readonly startedAt = now();
  private readonly activity: Activity;
  private readonly hooks: Hooks;
  private readonly program: Program;
  private readonly record: SessionRecord;
  private readonly recorder: Recorder | undefined;
  private readonly bookmarker: Bookmarker;
  private shuttingDown = false;
  private classifySoon = false;
  private cancelClassify = ignore;
  private cancelLinger: (() => void) | undefined;
  private unsaved = false;
  private saveAgain: NodeJS.Timeout | undefined;
  private scripted = false;
  private report: Report | null = null;
  private reportSince = 0;
  readonly output: Output;
  readonly input: Input;
  readonly audience: Audience;
  readonly mayExit = this.afterEnd();

  constructor(
    private readonly orders: RunOrders,
    private readonly records: Records,
    private readonly log: Log,
    private readonly news: News,
  ) {
    const { conduct, size } = orders;
    this.record = this.firstRecord();
    this.output = new Output(size, conduct.ringBytes, conduct.historyLines);
    this.input = new Input(offering(conduct.restored?.offer, (bytes) => this.program.write(bytes)));
    if (conduct.restored) showRestoration(this.output, records, conduct.restored);
    this.activity = new Activity(conduct, now());
    this.hooks = new Hooks(orders, log);
    try {
      if (conduct.record)
        this.recorder = new Recorder(conduct.record, size, orders.env, (message) => this.warn(message));
      this.program = new Program(orders, conduct, this.output, {
        started: () => {
          this.output.status.programEnded();
          this.report = this.output.status.report;
          this.save();
        },
        ended: (code, reason) => {
          if (reason === 'exit' && SHUTDOWN_CODES.includes(code))
            after(SHUTDOWN_SPREAD_MS, () => this.end(code, reason));
          // Node hears of a signal after all else that has happened at the same time.
          else if (reason === 'exit') setImmediate(() => this.end(code, reason));
          else this.end(code, reason);
        },
      });
    } catch (error) {
      records.remove(orders.id);
      throw error;
    }
    this.audience = new Audience(this.output, this.input, {
      setPaused: (paused) => this.program.setPaused(paused),
      resize: (newSize) => {
        this.program.resize(newSize);
        this.recorder?.resize(newSize);
      },
    });
    this.bookmarker = new Bookmarker(orders, records.bookmarkOf(orders.id), this.output, () => this.program.pid);
    this.connectParts();
    if (orders.attaching) this.audience.awaitStarter();
    if (conduct.maxTimeMs !== undefined) after(conduct.maxTimeMs, () => this.stop('max-time'));
    this.save();
    this.classify();
    this.watchLinger();
  }

  status(): SessionStatus {
    const recorded = { ...this.records.statusOf(this.record), clients: this.audience.clients };
    if (this.record.ending) return recorded;
    this.classify();
    const since = (time: number): number => Math.round(now() - time);
    const { state, stateSince, lastOutputAt } = this.activity;
    return {
      ...recorded,
      ...cellsOnly(this.output.screen.size),
      state,
      stateMs: since(stateSince),
      idleMs: since(lastOutputAt),
      ageMs: since(this.startedAt),
      ...this.whereabouts(),
      report: this.output.status.report,
      reportMs: this.report ? since(this.reportSince) : undefined,
      attention: this.output.alerts.any && this.audience.clients === 0,
    };
  }

  async until({ idle, blocked, done }: Wanted, signal: AbortSignal): Promise<SessionStatus> {
    this.classify();
    // A state may be over by the end of the read that brought it, so each change comes with its report.
    const changes = on(this.events, 'change', { signal });
    try {
      for (let { report } = this.output.status; ; [report] = (await changes.next()).value) {
        if ((blocked && report?.state === 'blocked') || (done && isFinished(report)))
          return { ...this.status(), report };
        if (this.record.ending || (idle && this.activity.resting)) return this.status();
      }
    } finally {
      await changes.return?.();
    }
  }

  notices(): Notice[] {
    return this.news.list(this.record.name);
  }

  get holdsLastOutput(): boolean {
    const { id, ending } = this.record;
    const recent = ending !== undefined && Date.now() - ending.at < KEPT_AFTER_END_MS;
    return recent && this.audience.hasClientsToTell && this.records.has(id) && !this.records.hasRemains(id);
  }

  usedByScript(): void {
    this.scripted = true;
    if (this.record.ending) this.endSeen(false);
  }

  rename(name: string): void {
    this.records.write({ ...this.record, name });
    this.record.name = name;
    this.audience.tellName(name);
  }

  async kill(): Promise<void> {
    await this.stop('killed');
    await this.until({}, new AbortController().signal);
  }

  async shutDown(): Promise<void> {
    if (this.record.ending) return this.program.settled();
    this.shuttingDown = true;
    // The power may go before the program has left.
    this.bookmarker.shutDown();
    await this.stop('killed');
    this.bookmarker.shutDown();
  }

  maintain(): void {
    if (this.record.ending || !(this.unsaved || !this.records.has(this.record.id))) return;
    this.save();
    this.bookmarker.save();
  }

  /** On macOS a look would wait for `ps`, and every echo with it, so the last one has to do. */
  private whereabouts(): Pick<SessionStatus, 'cwd' | 'foreground'> {
    const { program, record } = this;
    if (SYSTEM !== 'macos')
      return { cwd: directoryOf(program.foregroundPid ?? program.pid) ?? record.cwd, foreground: program.foreground };
    const { cwd = record.cwd, pipeline = [] } = this.bookmarker.foreground ?? {};
    return { cwd, foreground: shortCommandLine(pipeline.flat().join(' ')) };
  }

  /** Written before the program starts, so that no program ever runs without a record that leads to it. */
  private firstRecord(): SessionRecord {
    const { id, name, shown, cwd, size } = this.orders;
    const { id: bundle, version } = ownBuild();
    const keeper = { pid: process.pid, birthmark: birthmarkOf(process.pid) ?? '' };
    const record = {
      format: 1 as const,
      id,
      name,
      keeper,
      bundle,
      version,
      createdAt: Date.now(),
      pid: 0,
      command: shown,
      cwd,
      size,
      restarts: 0,
      airgap: this.orders.airgap !== undefined,
      airgapLoopback: this.orders.airgap?.loopback,
    };
    try {
      this.records.write(record);
    } catch (error) {
      throw new HawserError(`cannot write the session's record in ${this.orders.dir}: ${causeOf(error)}`);
    }
    return record;
  }

  private connectParts(): void {
    this.output.onBatch = (bytes, queries) => {
      this.audience.show(queries);
      this.recorder?.output(bytes);
      this.bookmarker.heard(bytes.length);
      this.activity.record(now(), bytes.length);
      if (this.classifySoon) return;
      this.classifySoon = true;
      this.cancelClassify();
      this.cancelClassify = after(CLASSIFY_MS, () => this.classify());
    };
    this.output.onReport = () => this.reported();
    this.output.alerts.onAlert = (kind, text) => this.audience.clients === 0 && this.news.add(kind, text);
    this.audience.onChange = () => {
      if (this.audience.clients > 0) this.news.clear();
      this.watchLinger();
    };
    this.audience.onEndSeen = (watched) => this.endSeen(watched);
  }

  private reported(): void {
    const { report } = this.output.status;
    const event = eventBetween(this.report, report);
    const { onBlocked } = this.orders.conduct;
    if (report?.state !== this.report?.state) this.reportSince = now();
    this.report = report;
    if (!event) return;
    this.events.emit('change', report);
    if (this.audience.clients === 0) this.news.add(event, report?.message ?? '');
    if (event === 'blocked' && onBlocked)
      this.hooks.run(event, onBlocked, this.status(), report?.kind ?? event, this.program.privateFd);
  }

  /** A session that a terminal saw end is gone, unless it was started detached for a script to collect. */
  private endSeen(watched: boolean): void {
    const { id } = this.record;
    const { conduct, attaching } = this.orders;
    attempt(() => this.records.amend(id, { seen: true, clientsAway: this.audience.hasClientsToTell }));
    if (watched && !conduct.keepEnding && (attaching || !this.scripted)) this.records.hide(id, false);
  }

  private classify(): void {
    this.cancelClassify();
    this.classifySoon = false;
    if (this.record.ending) return;
    const wasIdle = this.activity.state === 'idle';
    const nextAt = this.activity.advance(now());
    if (nextAt !== undefined) this.cancelClassify = after(nextAt - now() + 1, () => this.classify());
    if (!this.activity.resting) return;
    this.events.emit('change', this.report);
    const { onIdle } = this.orders.conduct;
    if (!wasIdle && onIdle) this.hooks.run('idle', onIdle, this.status(), 'idle', this.program.privateFd);
  }

  private watchLinger(): void {
    const { lingerMs } = this.orders.conduct;
    if (lingerMs === undefined) return;
    if (this.audience.clients > 0) {
      this.cancelLinger?.();
      this.cancelLinger = undefined;
    } else if (!this.audience.awaitsStarter) {
      this.cancelLinger ??= after(lingerMs, () => this.stop('linger'));
    }
  }

  private async stop(reason: EndReason): Promise<void> {
    if (this.record.ending) return this.program.settled();
    this.audience.release();
    await this.program.stop(reason);
  }

  private warn(message: string): void {
    this.log.warn(`${this.record.name}: ${message}`);
    setImmediate(() => this.output.append(Buffer.from(`\r\n[hawser: ${message}]\r\n`)));
  }

  private save(): void {
    Object.assign(this.record, {
      pid: this.program.pid,
      restarts: this.program.restarts,
      size: cellsOnly(this.output.screen.size),
    });
    this.unsaved = true;
    attempt(() => {
      if (this.record.ending) this.records.writeRemains(this.record.id, this.output.remains());
      this.records.write(this.record);
      this.unsaved = false;
    });
    if (!this.unsaved) return;
    this.saveAgain ??= setTimeout(() => this.maintain(), SOCKET_CHECK_MS).unref();
    this.saveAgain.refresh();
  }

  private end(code: number, reason: EndReason): void {
    if (this.shuttingDown) return;
    this.output.publish();
    this.output.status.programEnded();
    this.record.ending = { at: Date.now(), code };
    this.record.report = this.output.status.report;
    this.record.endedUnwatched = reason !== 'killed' && this.audience.clients === 0;
    if (this.record.endedUnwatched) {
      this.record.notices = this.notices();
      this.news.announce();
    }
    this.record.clientsAway = this.audience.hasClientsToTell;
    this.recorder?.close();
    this.save();
    this.bookmarker.discard();
    this.audience.end(code);
    this.log.info(`${this.record.name} ended with ${code} (${reason})`);
    const { onExit } = this.orders.conduct;
    if (onExit) this.hooks.run('exit', onExit, this.status(), reason);
    this.events.emit('change', this.record.report);
    this.events.emit('end', reason);
  }

  private async afterEnd(): Promise<number> {
    const [reason] = await once(this.events, 'end');
    await this.program.settled();
    // With a full disk the ending exists only here.
    if (this.unsaved) return KEPT_AFTER_END_MS;
    return reason === 'killed' || this.audience.terminals.length > 0 ? 0 : AFTERLIFE_MS;
  }
}
