import { statSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join, resolve } from 'node:path';
import { which } from '../../src/daemon/run';
import { attempt, HawserError } from '../../src/errors';
import { expandHome, fromHome, type Places } from '../../src/state/paths';
import { quote, quoteAll } from '../../src/text/quote';
import { keeperSocketName, type SessionRequest } from '../../src/wire/session';
import { agentSocketName, type RunOrders } from '../keeper/orders';
import { loginEnvironment } from './login-environment';
import { loginShell, writeShims } from './shims';
import { terminalEnvironment } from './terminal-environment';
import { worktreeFor } from './worktree';

/** Variables that describe the terminal or session that hawser was started from. */
const FOREIGN =
  /^(TMUX|TMUX_PANE|STY|WINDOW|WINDOWID|TERMCAP|COLUMNS|LINES|SSH_TTY|SHLVL|OLDPWD|_|HAWSER_(SOCK|SESSION.*))$/;

function baseEnvironment(request: SessionRequest): Record<string, string> {
  const entries = Object.entries(request.callerEnv ?? process.env);
  return Object.fromEntries(
    entries.flatMap(([name, value]) => (value === undefined || FOREIGN.test(name) ? [] : [[name, value]])),
  );
}

function shellOf(env: Record<string, string>): string {
  return (
    [env.SHELL, attempt(() => userInfo().shell)].find((shell) => shell?.includes('/') && which(shell)) ?? '/bin/sh'
  );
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
    ...(process.platform === 'linux' && { MIR_SOCKET: '/dev/null' }),
  };
}

/** Turns a client's request into a keeper's orders. What cannot start is refused here, before anything exists. */
export async function prepare(request: SessionRequest, name: string, places: Places): Promise<RunOrders> {
  const { id, argv, command, size, attaching, airgap, conduct } = request;
  let cwd = fromHome(request.cwd ?? homedir());
  if (!attempt(() => statSync(cwd).isDirectory())) throw new HawserError(`${cwd} is not a directory; check --cwd`);

  let env = baseEnvironment(request);
  const shell = shellOf(env);
  Object.assign(env, { SHELL: shell }, await terminalEnvironment(request, env, places));
  const interactive = !argv && command === undefined;
  if (!interactive && !request.callerEnv) env = await loginEnvironment(shell, env);
  const bin = writeShims(places);
  env = { ...env, ...sessionVariables(request, name, bin, places), ...request.env };
  env.PATH = `${bin}:${env.PATH ?? '/usr/local/bin:/usr/bin:/bin'}`;

  const program = argv?.[0];
  const missing = (): HawserError =>
    new HawserError(
      `${program}: no such program, or it is not executable; give its full path, or a shell command with -c`,
    );
  if (program !== undefined && !program.includes('/') && !which(program, env.PATH, cwd)) throw missing();
  if (request.worktree !== undefined) cwd = await worktreeFor(cwd, request.worktree, env);
  if (program !== undefined && !which(program, env.PATH, cwd)) throw missing();

  const login = loginShell(shell, bin, env);
  return {
    kind: 'run',
    dir: places.dir,
    ...{ id, name, cwd, size, attaching, airgap },
    argv: argv ?? (command === undefined ? login.argv : [shell, '-c', command]),
    env: { ...env, ...(interactive && login.env), PWD: cwd },
    shown: (argv ? quoteAll(argv) : (command ?? shell)).slice(0, 1000),
    conduct: { ...conduct, record: conduct.record && resolve(cwd, expandHome(conduct.record)) },
  };
}
