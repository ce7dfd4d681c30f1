// Starts a command as sshd would for `ssh HOST COMMAND`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, realpathSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { homedir } from 'node:os';
import { basename } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { isDead } from '../../src/daemon/pids';
import { which } from '../../src/daemon/run';
import { attempt, HawserError } from '../../src/errors';
import { fromHome } from '../../src/state/paths';
import type { RunEnding, RunJob } from '../../src/wire/run';
import { type Login, shellOf, type Variables, withSetup } from '../starter/login';
import { threePipes } from './pipes';

/** What stands at the host's end of a run. */
export interface Process {
  stdin: Writable;
  stdout: Readable;
  stderr?: Readable;
  ended: Promise<RunEnding>;
  signal(name: NodeJS.Signals): void;
}

/** sshd calls a shell by its bare name, which shows in `$0` and in the shell's error messages. */
function nameFor(shell: string, env: Variables): string {
  const found = which(basename(shell), env.PATH ?? '');
  return found && realpathSync(found) === realpathSync(shell) ? basename(shell) : shell;
}

export async function startCommand(
  job: Extract<RunJob, { kind: 'command' }>,
  login: Login,
  more: Variables,
): Promise<Process> {
  const cwd = job.cwd === undefined ? (attempt(() => statSync(homedir())) ? homedir() : '/') : fromHome(job.cwd);
  if (!attempt(() => statSync(cwd).isDirectory())) throw new HawserError(`${cwd} is not a directory; check --cwd`);
  const variables = { ...(job.callerEnv ?? login.env), ...more, ...job.env, PWD: cwd };
  const shell = nameFor(shellOf(variables), variables);
  const words = job.command === undefined ? [shell, '-l'] : [shell, '-c', job.command];
  const { argv, env } = withSetup(login.setup, words, variables);
  const pipes = await threePipes();
  const theirs = pipes && [pipes[0].read, pipes[1].write, pipes[2].write];
  const child = spawn(argv[0] ?? '', argv.slice(1), { cwd, env, detached: true, stdio: theirs ?? 'pipe' });
  for (const descriptor of theirs ?? []) closeSync(descriptor);
  const ended = new Promise<RunEnding>((resolve) =>
    child.once('exit', (code, signal) => resolve(signal ? { signal } : { code: code ?? 0 })),
  );
  await once(child, 'spawn');
  const reader = (fd: number): Readable => new Socket({ fd, readable: true, writable: false });
  const stdin = pipes ? new Socket({ fd: pipes[0].write, readable: false, writable: true }) : child.stdin;
  const [stdout, stderr] = pipes ? [reader(pipes[1].read), reader(pipes[2].read)] : [child.stdout, child.stderr];
  const { pid } = child;
  if (!stdin || !stdout || !stderr || !pid) throw new HawserError('the command has no pipes');
  // Background jobs stay in the group after the shell has left. A new process with its pid means that they all have too.
  const mayLive = (): boolean => (child.exitCode ?? child.signalCode) === null || isDead(pid);
  return {
    stdin,
    stdout,
    stderr,
    ended,
    signal: (name) => void (mayLive() && attempt(() => process.kill(-pid, name))),
  };
}
