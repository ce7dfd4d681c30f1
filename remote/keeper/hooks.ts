import { spawn } from 'node:child_process';
import { closeSync, existsSync, openSync } from 'node:fs';
import { causeOf } from '../../src/errors';
import type { Log } from '../../src/state/log';
import type { SessionStatus } from '../../src/wire/session';
import type { Command } from './pty';

/** Runs the user's --on-idle, --on-blocked and --on-exit commands. The facts go in the environment, never into the command's text. */
export class Hooks {
  private readonly running = new Set<string>();
  private blockedAgain: (() => void) | undefined;

  constructor(
    private readonly session: Command,
    private readonly log: Log,
  ) {}

  /** An event is skipped while its last hook still runs, except that the latest question is never left out. */
  run(
    event: 'idle' | 'blocked' | 'exit',
    command: string,
    status: SessionStatus,
    reason: string,
    privateFd?: number,
  ): void {
    if (this.running.has(event)) {
      if (event === 'blocked') this.blockedAgain = () => this.run(event, command, status, reason, privateFd);
      return;
    }
    if (event === 'blocked') this.blockedAgain = undefined;
    const facts = {
      HAWSER_EVENT: event,
      HAWSER_REASON: reason,
      HAWSER_SESSION_NAME: status.name,
      HAWSER_STATE: status.state,
      HAWSER_MESSAGE: status.report?.message ?? '',
      HAWSER_EXIT_CODE: String(status.exitCode ?? ''),
      HAWSER_PID: String(status.pid),
      HAWSER_COMMAND: status.command,
      HAWSER_CWD: this.session.cwd,
      HAWSER_DURATION_MS: String(status.ageMs),
      HAWSER_IDLE_MS: String(status.idleMs),
      HAWSER_RESTARTS: String(status.restarts),
    };
    // Covering the terminal's descriptor with /dev/null is the only way to keep a child from inheriting it.
    const nothing = openSync('/dev/null', 'r+');
    const stdio = Array.from({ length: Math.max(3, (privateFd ?? 0) + 1) }, (_, fd) =>
      fd < 3 || fd === privateFd ? nothing : 'ignore',
    );
    const cwd = existsSync(this.session.cwd) ? this.session.cwd : '/';
    const child = spawn('/bin/sh', ['-c', command], {
      cwd,
      env: { ...this.session.env, ...facts },
      stdio,
      detached: true,
    });
    closeSync(nothing);
    this.running.add(event);
    const finished = (failure: string | undefined): void => {
      this.running.delete(event);
      if (event === 'blocked') this.blockedAgain?.();
      if (failure) this.log.warn(`the ${event} hook of ${status.name} failed: ${failure}`);
    };
    child.on('error', (error) => finished(causeOf(error)));
    child.on('exit', (code, signal) => finished(code === 0 ? undefined : `it ended with ${signal ?? code}`));
  }
}
