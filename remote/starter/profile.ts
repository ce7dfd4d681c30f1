// What the user's profile gives a command: its variables, umask and limits, without whatever it prints.

import { homedir } from 'node:os';
import { basename } from 'node:path';
import { lastLine, run } from '../../src/daemon/run';
import { SYSTEM } from '../../src/platform';
import { randomId } from '../../src/state/ids';
import { parseEnvironment, type Variables, withSetup } from './login';

const LIMITS = ['c', 'd', 'f', 'l', 'n', 's', 't', 'v'];
const PASSING = /^(HAWSER_NODE|HAWSER_SCRIPT|SHLVL|_|OLDPWD|PS1)$/;
/** The env of older versions of macOS has no -0. */
const PRINT_VARIABLES = SYSTEM === 'linux' ? '/usr/bin/env -0' : '"$HAWSER_NODE" -e "$HAWSER_SCRIPT"';
const SCRIPT = 'for (const pair of Object.entries(process.env)) process.stdout.write(pair.join("=") + "\\0")';

export interface Profile {
  env: Variables;
  setup: string[];
  warnings: string[];
}

/** It takes as long as the profile does, as a login would. */
export async function readProfile(
  shell: string,
  env: Variables,
  setup: readonly string[],
  signal: AbortSignal,
): Promise<Profile> {
  const mark = `hawser-${randomId(6)}`;
  const report = [`echo ${mark}`, 'umask', ...LIMITS.map((letter) => `ulimit -S -${letter} || echo`), `echo ${mark}`];
  // This line reads the same in sh, csh and fish.
  const print = `/bin/sh -c '${report.join('; ')}'; ${PRINT_VARIABLES}; /bin/sh -c 'echo ${mark}'`;
  const given = { ...env, HAWSER_NODE: process.execPath, HAWSER_SCRIPT: SCRIPT };
  // csh takes -l only by itself, and so has to be started under a login shell's name, which sh cannot do.
  const isCsh = /csh$/.test(shell);
  let complaint = '';
  // Version managers put themselves on PATH only in interactive shells, but some rc files cannot be run so.
  for (const flags of [['-i', '-c'], ['-c']]) {
    const command = isCsh
      ? { argv: [shell, ...flags, print], env: given }
      : withSetup(setup, [shell, '-l', ...flags, print], given);
    const [program = '', ...args] = command.argv;
    const { stdout, stderr } = await run(program, args, {
      argv0: isCsh ? `-${basename(shell)}` : undefined,
      cwd: homedir(),
      env: command.env,
      detached: true,
      signal,
      killSignal: 'SIGHUP',
      timeoutMs: Number.POSITIVE_INFINITY,
    });
    signal.throwIfAborted();
    complaint = lastLine(stderr);
    const [, settings = '', variables, after] = stdout.split(`${mark}\n`);
    if (!variables?.includes('\0') || after === undefined) continue;
    const [umask = '', ...limits] = settings.split('\n').map((word) => (/^\w+$/.test(word) ? word : ''));
    const lines = LIMITS.flatMap((letter, index) =>
      limits[index] && !(isCsh && letter === 'n') ? `ulimit -S -${letter} ${limits[index]}` : [],
    );
    return {
      env: Object.fromEntries(Object.entries(parseEnvironment(variables)).filter(([name]) => !PASSING.test(name))),
      setup: [...setup, ...lines, ...(umask ? [`umask ${umask}`] : [])],
      warnings: [],
    };
  }
  const warning = `the login profile ended ${basename(shell)} early${complaint ? ` (${complaint})` : ''}, so the command runs without its variables`;
  return { env, setup: [...setup], warnings: [warning] };
}
