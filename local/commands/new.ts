import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type * as v from 'valibot';
import { Interrupt } from '../../src/daemon/interrupt';
import { ownVariables } from '../../src/daemon/variables';
import { attempt, codeOf, HawserError } from '../../src/errors';
import { callInLogin } from '../../src/host/fresh-login';
import type { Host } from '../../src/host/host';
import { randomId } from '../../src/state/ids';
import { expandHome } from '../../src/state/paths';
import { findTerminfo, MAX_TERMINFO_BYTES } from '../../src/state/terminfo';
import { say } from '../../src/text/printable';
import type { SessionRequest } from '../../src/wire/session';
import * as supervisor from '../../src/wire/supervisor';
import { DEFAULT_SIZE } from '../../src/wire/terminal';
import { requireTerminal, windowSize } from '../client/terminal';
import { describeEnding } from '../core/endings';
import type { EnterCall } from '../core/feed';
import { type Flags, Laptop } from '../core/laptop';
import { rememberSessions } from '../core/sessions';
import { parseTarget, spell, type Target } from '../core/target';

export interface NewFlags extends Flags {
  command?: string;
  detach?: boolean;
  wait?: boolean;
  cwd?: string;
  cols?: number;
  rows?: number;
  linger?: number;
  maxTime?: number;
  restart?: number;
  onExit?: string;
  onIdle?: string;
  worktree?: string;
  record?: string;
}

export interface Opening {
  /** A running session of that name is attached instead of being an error. */
  reuse: boolean;
  force?: boolean;
  readOnly?: boolean;
  airgap?: { port: number; allow: string[]; loopback: boolean };
}

const OVERLAID_LINES = 3;

const TERMINAL_VARIABLES = /^(TERM|COLORTERM|TERM_PROGRAM|TERM_PROGRAM_VERSION|LANG|LC_\w+)$/;

function ownEnvironment(wanted: RegExp): Record<string, string> {
  return Object.fromEntries(Object.entries(ownVariables()).filter(([name]) => wanted.test(name)));
}

function ownTerminfo(): string | undefined {
  const path = findTerminfo(process.env.TERM ?? '', process.env);
  return attempt(() => (path && statSync(path).size <= MAX_TERMINFO_BYTES ? readFileSync(path, 'base64') : undefined));
}

function sessionRequest(
  laptop: Laptop,
  host: Host,
  name: string | undefined,
  argv: string[],
  flags: NewFlags,
): v.InferInput<typeof SessionRequest> {
  const settings = laptop.settings(host.name);
  const { local } = host.dialer;
  const size = flags.detach ? DEFAULT_SIZE : windowSize();
  const here = (path: string | undefined): string | undefined =>
    local && path !== undefined ? resolve(expandHome(path)) : path;
  const { historyLines, classifier, idleThresholdMs, debounceMs, killProcessGroup } = settings;
  return {
    id: randomId(6),
    name,
    argv: argv.length > 0 ? argv : undefined,
    command: flags.command,
    cwd: here(flags.cwd ?? (local && flags.worktree !== undefined ? '.' : undefined)),
    worktree: flags.worktree,
    size: { cols: flags.cols ?? size.cols, rows: flags.rows ?? size.rows },
    env: settings.env,
    callerEnv: local ? ownEnvironment(/^[^=]+$/) : undefined,
    terminalEnv: ownEnvironment(TERMINAL_VARIABLES),
    terminfo: local ? undefined : ownTerminfo(),
    sessionEnvVar: settings.sessionEnvVar,
    conduct: {
      ...{ historyLines, classifier, idleThresholdMs, debounceMs, killProcessGroup },
      ringBytes: settings.ringBufferSize,
      lingerMs: flags.linger,
      maxTimeMs: flags.maxTime,
      restarts: flags.restart,
      onExit: flags.onExit,
      onIdle: flags.onIdle,
      record: here(flags.record),
    },
  };
}

export function checkOpening({ name }: Target, argv: string[], flags: NewFlags): void {
  if (argv.length > 0 && flags.command !== undefined)
    throw new HawserError('give a command either with -c or after --, not both', 'usage');
  if (name === '-') throw new HawserError('"-" means the session last attached, and cannot name a new one', 'usage');
  if (!flags.detach) requireTerminal('add -d to start the session without attaching');
}

/** Creates a session, and attaches to it unless asked not to. */
export async function openSession(
  laptop: Laptop,
  target: Target,
  argv: string[],
  flags: NewFlags,
  { reuse, airgap, force, readOnly }: Opening,
): Promise<number> {
  checkOpening(target, argv, flags);
  const host = laptop.host(target.host);
  if (flags.wait) host.firstMode = 'patient';
  const session = {
    ...sessionRequest(laptop, host, target.name, argv, flags),
    attaching: !flags.detach && !readOnly,
    airgap: airgap && { port: airgap.port, loopback: airgap.loopback },
  };
  const explain = (error: Error): never => {
    if (codeOf(error) === 'name-taken') {
      throw new HawserError(
        `${host.name} already has a session named ${target.name}; attach with: hawser attach ${spell(host.name, target.name ?? '')}`,
      );
    }
    throw ['failed', 'exists'].includes(codeOf(error) ?? '') && !host.dialer.local
      ? new HawserError(`on ${host.name}: ${error.message}`)
      : error;
  };
  const login = reuse ? 'if-needed' : 'at-once';
  if (flags.detach) {
    const create = (spareEnded: boolean): Promise<supervisor.Found> =>
      host.ask(supervisor.create, { session, reuse, spareEnded }, { login }).catch(explain);
    let found = await create(true);
    if (found.ended && !found.seen) for (const line of await describeEnding(host, found)) say(line);
    if (found.ended) found = await create(false);
    rememberSessions(host, true);
    for (const warning of found.warnings) say(warning);
    process.stdout.write(`${host.name}:${found.name}\n`);
    return 0;
  }
  const { attachTerminal } = await import('../client/attach');
  const earlier: { found?: supervisor.Found; notes: string[] } = { notes: [] };
  const enterCall: EnterCall = async (wire, enter) => {
    const spareEnded = earlier.found === undefined;
    const found = await callInLogin(host.dialer, login, wire, supervisor.create, {
      session,
      reuse,
      spareEnded,
      enter,
    }).catch(explain);
    if (found.ended) earlier.found = found;
    return { ...found, warnings: [...earlier.notes, ...found.warnings] };
  };
  const attaching = { enterCall, force, readOnly, proxyAllow: airgap?.allow };
  const code = await attachTerminal(laptop, host, attaching);
  if (!earlier.found || Interrupt.caughtCode !== undefined) return code;
  // That showed the whole ending. The new session pushes it into the scrollback, so its gist is laid on top.
  earlier.notes = await describeEnding(host, earlier.found, OVERLAID_LINES);
  return attachTerminal(laptop, host, attaching);
}

export async function newSession(target: string, argv: string[], flags: NewFlags): Promise<number> {
  return openSession(await Laptop.load(flags), parseTarget(target), argv, flags, { reuse: false });
}

/** `hawser HOST:NAME` */
export async function enter(target: string, argv: string[], flags: NewFlags): Promise<number> {
  const parsed = parseTarget(target);
  if (parsed.name === '-') return (await import('./attach')).attach(target, flags);
  return openSession(await Laptop.load(flags), parsed, argv, flags, { reuse: true });
}
