import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { after } from '../../src/clock';
import { which } from '../../src/daemon/run';
import { attempt, HawserError } from '../../src/errors';
import { SYSTEM } from '../../src/platform';
import { expandHome, fromHome, type Places } from '../../src/state/paths';
import { quote, quoteAll } from '../../src/text/quote';
import type { Caller } from '../../src/wire/calls';
import type { StartEvent } from '../../src/wire/login';
import { keeperSocketName, type SessionRequest } from '../../src/wire/session';
import { agentSocketName, type RunOrders } from '../keeper/orders';
import { type Login, shellOf, type Variables, withSetup } from './login';
import { type Profile, readProfile } from './profile';
import { loginShell, shimsDir } from './shims';
import { terminalEnvironment } from './terminal-environment';
import { worktreeFor } from './worktree';

/** Variables that describe the terminal or session that hawser was started from. */
const FOREIGN =
  /^(TMUX|TMUX_PANE|STY|WINDOW|WINDOWID|TERMCAP|COLUMNS|LINES|SSH_(TTY|ORIGINAL_COMMAND)|SHLVL|OLDPWD|_|HAWSER_(SOCK|SESSION.*|OPEN_FILES))$/;
const NAME_TERMINAL = 'SSH_TTY=$(command -p tty) && export SSH_TTY';
const SLOW_PROFILE_MS = 3000;

function baseEnvironment({ callerEnv }: SessionRequest, { env, commandEnv }: Login, interactive: boolean): Variables {
  // Other shells read at a login all that they read for an ssh command. bash may not, and a command should have both.
  const given = !interactive && basename(shellOf(env)) === 'bash' ? commandEnv : env;
  // hawser inside the session must find the same state as hawser outside it.
  const state = commandEnv.XDG_STATE_HOME && { XDG_STATE_HOME: commandEnv.XDG_STATE_HOME };
  return Object.fromEntries(
    Object.entries(callerEnv ?? { ...given, ...state }).filter(([name]) => !FOREIGN.test(name)),
  );
}

function awaitProfile(shell: string, env: Variables, setup: string[], caller: Caller): Promise<Profile> {
  const notice: StartEvent = { kind: 'notice', text: `waiting for the login profile of ${basename(shell)} to finish` };
  const cancel = after(SLOW_PROFILE_MS, () => caller.tell(notice));
  return readProfile(shell, env, setup, caller.signal).finally(cancel);
}

function sessionVariables(request: SessionRequest, name: string, bin: string, places: Places): Record<string, string> {
  const opener = join(bin, 'hawser-open');
  return {
    HAWSER_SOCK: places.socket(keeperSocketName(request.id)),
    HAWSER_SESSION: request.id,
    HAWSER_SESSION_NAME: name,
    HAWSER_BIN: bin,
    ...(request.sessionEnvVar && { [request.sessionEnvVar]: name }),
    SSH_AUTH_SOCK: places.socket(agentSocketName(request.id)),
    // Many programs split $BROWSER at spaces.
    BROWSER: quote(opener) === opener ? opener : 'hawser-open',
    // gcloud tries a browser only when a display variable is set. This one is for a server that nothing uses any more.
    ...(SYSTEM === 'linux' && { MIR_SOCKET: '/dev/null' }),
  };
}

/** Turns a client's request into a keeper's orders. What cannot start is refused here, before anything exists. */
export async function prepare(
  request: SessionRequest,
  name: string,
  login: Login,
  places: Places,
  caller: Caller,
): Promise<{ orders: RunOrders; warnings: string[] }> {
  const { id, argv, command, size, attaching, airgap, conduct } = request;
  let cwd = fromHome(request.cwd ?? homedir());
  if (!attempt(() => statSync(cwd).isDirectory())) throw new HawserError(`${cwd} is not a directory; check --cwd`);

  const interactive = !argv && command === undefined;
  const base = baseEnvironment(request, login, interactive);
  const shell = shellOf(base);
  Object.assign(base, { SHELL: shell }, await terminalEnvironment(request, base, login.term, places));
  const profile =
    interactive || request.callerEnv
      ? { env: base, setup: login.setup, warnings: [] }
      : await awaitProfile(shell, base, login.setup, caller);
  const bin = shimsDir(places);
  const env: Variables = { ...profile.env, ...sessionVariables(request, name, bin, places), ...request.env };
  env.PATH = `${bin}:${env.PATH ?? '/usr/local/bin:/usr/bin:/bin'}`;

  const program = argv?.[0];
  const missing = (): HawserError =>
    new HawserError(
      `${program}: no such program, or it is not executable; give its full path, or a shell command with -c`,
    );
  if (program !== undefined && !program.includes('/') && !which(program, env.PATH, cwd)) throw missing();
  if (request.worktree !== undefined) cwd = await worktreeFor(cwd, request.worktree, env);
  if (program !== undefined && !which(program, env.PATH, cwd)) throw missing();

  const hooked = loginShell(shell, bin, env);
  const namesTerminal = env.SSH_CONNECTION && !env.SSH_TTY;
  const orders: RunOrders = {
    kind: 'run',
    dir: places.dir,
    ...{ id, name, cwd, size, attaching, airgap },
    ...withSetup(
      [...profile.setup, ...(namesTerminal ? [NAME_TERMINAL] : [])],
      argv ?? (command === undefined ? hooked.argv : [shell, '-c', command]),
      { ...env, ...(interactive && hooked.env), PWD: cwd },
    ),
    shown: (argv ? quoteAll(argv) : (command ?? shell)).slice(0, 1000),
    conduct: { ...conduct, record: conduct.record && resolve(cwd, expandHome(conduct.record)) },
  };
  return { orders, warnings: profile.warnings };
}
