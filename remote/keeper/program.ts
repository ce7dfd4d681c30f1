import { after, backoffMs, now } from '../../src/clock';
import { ignore } from '../../src/errors';
import { formatDuration } from '../../src/text/units';
import type { KeeperSettings } from '../../src/wire/session';
import type { Size } from '../../src/wire/terminal';
import { commandLineOf, processOf } from '../state/processes';
import { START_MARK } from './orders';
import type { Output } from './output';
import { type Command, Pty } from './pty';
import { type Leader, terminate } from './termination';

/** A run this long shows that the program works, so the next restart is quick again. */
const HEALTHY_RUN_MS = 60_000;

/** How the supervisor starts a login shell is of no interest in a listing. */
const LOGIN_ARGUMENTS = /(?<=^\S+sh)( --posix)? -l( -C .*)?$/;
const START_LINE = new RegExp(`^/bin/sh -c .*? ${START_MARK} `);
const OWN_COMMAND = /^\S*node\S* \S+\/hawser\.cjs/;

export function shortCommandLine(line: string): string {
  return line.replace(START_LINE, '').replace(LOGIN_ARGUMENTS, '').replace(OWN_COMMAND, 'hawser').slice(0, 200);
}

export type EndReason = 'exit' | 'killed' | 'max-time' | 'linger';

export interface ProgramEvents {
  started(): void;
  ended(code: number, reason: EndReason): void;
}

/** The session's program through all its runs: starts it, starts it again on failure, and ends it. */
export class Program {
  private pty: Pty;
  private leader: Leader;
  private startedAt = now();
  private failures = 0;
  private paused = false;
  private stopping: { reason: EndReason; done: Promise<unknown> } | undefined;
  /** The ending of what failed runs left behind. */
  private leftovers: Promise<unknown> = Promise.resolve();
  private abandonRestart: (() => void) | undefined;
  restarts = 0;

  constructor(
    private readonly command: Command,
    private readonly conduct: KeeperSettings,
    private readonly output: Output,
    private readonly events: ProgramEvents,
  ) {
    [this.pty, this.leader] = this.spawn();
  }

  get pid(): number {
    return this.pty.pid;
  }

  /** A descriptor that other children must not inherit. */
  get privateFd(): number | undefined {
    return this.pty.running ? this.pty.fd : undefined;
  }

  /** The pid of the job that has the terminal. */
  get foregroundPid(): number | undefined {
    const group = this.pty.running ? processOf(this.pid)?.foregroundGroup : undefined;
    return group && group > 0 ? group : undefined;
  }

  get foreground(): string {
    const pid = this.foregroundPid;
    return pid === undefined ? '' : shortCommandLine(commandLineOf(pid));
  }

  write(bytes: Buffer): number {
    // Keys typed between two runs wait for the next.
    return this.abandonRestart ? 0 : this.pty.write(bytes);
  }

  resize(size: Size): void {
    this.pty.resize(size);
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.pty.setPaused(paused);
  }

  /** Resolves when the session's processes are gone. */
  async stop(reason: EndReason): Promise<void> {
    // Between two runs there is no leader, and its pid may by now be another's.
    this.stopping ??= { reason, done: this.abandonRestart ? this.leftovers : this.endRun() };
    this.abandonRestart?.();
    await this.stopping.done;
  }

  /** Resolves when nothing that `stop` began is left to do. */
  async settled(): Promise<void> {
    await this.stopping?.done;
  }

  private endRun(): Promise<unknown> {
    this.leftovers = Promise.all([this.leftovers, terminate(this.leader, this.conduct.killProcessGroup)]).then(ignore);
    return this.leftovers;
  }

  private spawn(): [Pty, Leader] {
    const pty = new Pty(this.command, this.output.screen.size, this.output.readBytes, {
      output: (bytes) => this.output.append(bytes),
      exit: (code) => this.exited(code),
    });
    pty.setPaused(this.paused);
    this.startedAt = now();
    return [pty, { pid: pty.pid, started: processOf(pty.pid)?.started }];
  }

  private exited(code: number): void {
    if (code === 0 || this.stopping || this.restarts >= this.conduct.restarts) {
      this.finish(code);
      return;
    }
    if (now() - this.startedAt > HEALTHY_RUN_MS) this.failures = 0;
    const delayMs = backoffMs(this.failures++, 1000, 30_000, 1);
    this.output.append(Buffer.from(`\r\n[hawser: exit code ${code}; restarting in ${formatDuration(delayMs)}]\r\n`));
    // What the failed run left behind would hold its ports and locks against the next.
    this.endRun().catch(ignore);
    const cancel = after(delayMs, () => this.restart(code));
    this.abandonRestart = () => {
      cancel();
      this.finish(code);
    };
  }

  private restart(lastCode: number): void {
    try {
      [this.pty, this.leader] = this.spawn();
    } catch {
      this.finish(lastCode);
      return;
    }
    this.abandonRestart = undefined;
    this.restarts++;
    this.events.started();
  }

  private finish(code: number): void {
    const reason = this.stopping?.reason ?? 'exit';
    this.abandonRestart = undefined;
    if (reason === 'max-time' || reason === 'linger')
      this.output.append(Buffer.from(`\r\n[hawser: ended by --${reason}]\r\n`));
    this.output.publish();
    this.events.ended(code, reason);
  }
}
