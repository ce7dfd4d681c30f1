// Starting sessions.
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type * as v from 'valibot';
import { ownVariables } from '../../src/daemon/variables';
import { attempt, codeOf, HawserError } from '../../src/errors';
import { callInLogin } from '../../src/host/fresh-login';
import { randomId } from '../../src/state/ids';
import { expandHome } from '../../src/state/paths';
import { findTerminfo, MAX_TERMINFO_BYTES } from '../../src/state/terminfo';
import type { SessionRequest } from '../../src/wire/session';
import * as supervisor from '../../src/wire/supervisor';
import { DEFAULT_SIZE, type Size } from '../../src/wire/terminal';
import { tellIfUnseen } from './endings';
import type { Host } from './host';
import type { Laptop } from './laptop';
import type { EnterCall } from './sessions';
import { spell } from './target';

/** What a new session runs, and how. Times are in milliseconds. */
export interface ProgramOptions {
  command?: string;
  cwd?: string;
  cols?: number;
  rows?: number;
  linger?: number;
  maxTime?: number;
  restart?: number;
  onExit?: string;
  onIdle?: string;
  onBlocked?: string;
  worktree?: string;
  record?: string;
}

export interface SessionOptions extends ProgramOptions {
  name?: string;
  argv?: string[];
  /** Added to the config's. */
  env?: Record<string, string>;
  /** A running session of that name is found instead of being an error. */
  reuse?: boolean;
  /** If that finds a lost session, it is restored with its command running. */
  rerun?: boolean;
  /** The size of the terminal that is about to attach. The program's output waits for it. */
  terminal?: Size;
  /** The caller will lend the agent to it at once. */
  awaitsAgent?: boolean;
  airgap?: SessionRequest['airgap'];
}

const TERMINAL_VARIABLES = /^(TERM|COLORTERM|TERM_PROGRAM|TERM_PROGRAM_VERSION|LANG|LC_\w+)$/;

function ownTerminfo(): string | undefined {
  const path = findTerminfo(process.env.TERM ?? '', process.env);
  return attempt(() => (path && statSync(path).size <= MAX_TERMINFO_BYTES ? readFileSync(path, 'base64') : undefined));
}

function sessionRequest(laptop: Laptop, host: Host, options: SessionOptions): v.InferInput<typeof SessionRequest> {
  const settings = laptop.settings(host.name);
  const { inheritance } = host.dialer;
  const { name, argv = [], command, worktree, terminal, airgap } = options;
  const size = terminal ?? DEFAULT_SIZE;
  const here = (path: string | undefined): string | undefined =>
    inheritance?.cwd && path !== undefined ? resolve(inheritance.cwd, expandHome(path)) : path;
  const { historyLines, classifier, idleThresholdMs, debounceMs, killProcessGroup } = settings;
  return {
    ...{ id: randomId(6), name, command, worktree, airgap },
    argv: argv.length > 0 ? argv : undefined,
    cwd: here(options.cwd ?? (worktree === undefined ? undefined : inheritance?.cwd)),
    size: (options.cols ?? options.rows) ? { cols: options.cols ?? size.cols, rows: options.rows ?? size.rows } : size,
    attaching: terminal !== undefined,
    env: { ...settings.env, ...options.env },
    callerEnv: inheritance?.env,
    terminalEnv: Object.fromEntries(Object.entries(ownVariables()).filter(([key]) => TERMINAL_VARIABLES.test(key))),
    terminfo: inheritance ? undefined : ownTerminfo(),
    sessionEnvVar: settings.sessionEnvVar,
    conduct: {
      ...{ historyLines, classifier, idleThresholdMs, debounceMs, killProcessGroup },
      keepHistory: settings.keepHistory,
      ringBytes: settings.ringBufferSize,
      lingerMs: options.linger,
      maxTimeMs: options.maxTime,
      restarts: options.restart,
      onExit: options.onExit,
      onIdle: options.onIdle,
      onBlocked: options.onBlocked,
      awaitsAgent: options.awaitsAgent,
      record: here(options.record),
    },
  };
}

/** One session that is to be started. However often it is asked for, it is made once. */
export class Creation {
  private readonly request: { session: v.InferInput<typeof SessionRequest>; reuse: boolean; rerun?: boolean };
  private readonly login: 'if-needed' | 'at-once';

  constructor(
    laptop: Laptop,
    private readonly host: Host,
    options: SessionOptions,
  ) {
    if (options.argv?.length && options.command !== undefined)
      throw new HawserError('give a command either with -c or after --, not both', 'usage');
    this.request = {
      session: sessionRequest(laptop, host, options),
      reuse: options.reuse === true,
      rerun: options.rerun,
    };
    this.login = options.reuse ? 'if-needed' : 'at-once';
  }

  /** Starts it with no terminal. */
  async start(): Promise<supervisor.Found> {
    const { host, request, login } = this;
    const create = (spareEnded: boolean): Promise<supervisor.Found> =>
      host.ask(supervisor.create, { ...request, spareEnded }, { login }).catch(this.explain);
    const first = await create(true);
    await tellIfUnseen(host, first);
    const found = first.ended ? await create(false) : first;
    host.dialer.rememberSessions(true);
    for (const warning of found.warnings) host.notify(warning);
    return found;
  }

  /** Starts it and leads on to it. With `spareEnded`, it leads instead to an ended session that has the name. */
  enterCall(spareEnded: boolean): EnterCall {
    return (wire, enter) =>
      callInLogin(this.host, this.login, wire, supervisor.create, { ...this.request, spareEnded, enter }).catch(
        this.explain,
      );
  }

  private readonly explain = (error: Error): never => {
    const { name: host, dialer } = this.host;
    const { name = '' } = this.request.session;
    if (codeOf(error) === 'name-taken')
      throw new HawserError(
        `${host} already has a session named ${name}; attach with: hawser attach ${spell(host, name)}`,
        'name-taken',
      );
    throw ['failed', 'exists'].includes(codeOf(error) ?? '') && dialer.login
      ? new HawserError(`on ${host}: ${error.message}`)
      : error;
  };
}
