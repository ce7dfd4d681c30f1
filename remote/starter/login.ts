// What a login hands down, and how a program gets all of it although Node stands in between.
import { userInfo } from 'node:os';
import * as v from 'valibot';
import { which } from '../../src/daemon/run';
import { ownVariables } from '../../src/daemon/variables';
import { attempt } from '../../src/errors';
import { readText } from '../../src/state/files';
import { START_MARK } from '../keeper/orders';

const Variables = v.record(v.string(), v.string());
export type Variables = v.InferOutput<typeof Variables>;

/** Groups, priority, umask and most limits pass from parent to child by themselves. This is the rest. */
export const Login = v.object({
  /** As the SSH server gave it to the user's shell. */
  env: Variables,
  /** After that shell has read what it reads for an ssh command, such as .bashrc. */
  commandEnv: Variables,
  /** Lines of sh that put back what Node has changed. */
  setup: v.array(v.string()),
  /** The TERM that ssh_config sets. */
  term: v.optional(v.string()),
  /** Lets a courier stand by after its job. `difference` is what a new login had not cured when this one was judged. */
  standby: v.optional(
    v.object({
      loginKey: v.string(),
      supervisorPath: v.string(),
      channelMark: v.string(),
      difference: v.optional(v.string()),
    }),
  ),
});
export type Login = v.InferOutput<typeof Login>;

const OF_A_TERMINAL = /^(LANG|LC_.*|COLORTERM|TERM_PROGRAM.*)$/;
const SHELL_NAME = /^[A-Za-z_]\w*$/;

export function parseEnvironment(text: string): Variables {
  const pairs = text.split('\0').filter((pair) => pair.indexOf('=') > 0);
  return Object.fromEntries(pairs.map((pair) => [pair.slice(0, pair.indexOf('=')), pair.slice(pair.indexOf('=') + 1)]));
}

/** Linux keeps the environment that a process was born with. */
function birthEnvironment(pid: number): Variables | undefined {
  const text = readText(`/proc/${pid}/environ`);
  return text ? parseEnvironment(text) : undefined;
}

/** For want of a better one, whatever this process has inherited. */
export function ownLogin(): Login {
  const env = Object.fromEntries(Object.entries(ownVariables()).filter(([name]) => !OF_A_TERMINAL.test(name)));
  return { env, commandEnv: env, setup: [] };
}

/** A starter that the relay runs has no shell of its own. */
export function isOwnShell(pid: number, ticket: string): boolean {
  return readText(`/proc/${pid}/cmdline`)?.includes(ticket) === true;
}

/** The login that a starter runs in. Its parent is a script, and that script's parent is the user's shell. */
export function starterLogin(shellPid: number | undefined, openFiles: string, nodeOptions: string): Login {
  const commandEnv = birthEnvironment(process.ppid) ?? {
    ...ownVariables(),
    ...(nodeOptions && { NODE_OPTIONS: nodeOptions }),
  };
  const env = (shellPid !== undefined && birthEnvironment(shellPid)) || commandEnv;
  // Node raises its own limit on open files, and programs that use select() break above the usual one.
  return { env, commandEnv, setup: /^\w+$/.test(openFiles) ? [`ulimit -S -n ${openFiles}`] : [] };
}

export function shellOf(env: Variables): string {
  return (
    [env.SHELL, attempt(() => userInfo().shell)].find((shell) => shell?.includes('/') && which(shell)) ?? '/bin/sh'
  );
}

/** What to start so that `setup` runs and the program then takes over the process. */
export function withSetup(
  setup: readonly string[],
  argv: readonly string[],
  env: Variables,
): { argv: string[]; env: Variables } {
  // dash drops a variable whose name it cannot use, such as a function that bash exports. These go round it.
  const odd = Object.entries(env)
    .filter(([name]) => !SHELL_NAME.test(name))
    .map(([name, value], index) => ({ alias: `HAWSER_ODD_${index}`, pair: `${name}=${value}` }));
  const restore = [...odd.map(({ alias }) => `-u ${alias}`), '--', ...odd.map(({ alias }) => `"$${alias}"`)];
  // env would take a program with = in its name for one more variable.
  const through = odd.length > 0 && !argv[0]?.includes('=') ? `/usr/bin/env ${restore.join(' ')} ` : '';
  return {
    argv: ['/bin/sh', '-c', `{ ${[...setup, ':'].join('; ')}; } 2>/dev/null; exec ${through}"$@"`, START_MARK, ...argv],
    env: { ...env, ...(through && Object.fromEntries(odd.map(({ alias, pair }) => [alias, pair]))) },
  };
}
