import { spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { isatty } from 'node:tty';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import { say } from '../../src/text/printable';
import type { Flags } from '../core/laptop';
import { splitVariables, withOwnLogin } from '../core/login-options';
import type { Running } from '../core/run';
import { parseHost } from '../core/target';
import { runCommand } from '../services/command';
import { destinationArguments } from '../ssh/destination';
import { configArguments, optionArguments } from '../ssh/route';
import { loadLaptop } from './laptop';

/** As with ssh, this is every failure that is not the command's own. */
const FAILED = 255;

export interface RunFlags extends Flags {
  cwd?: string;
  nullInput?: boolean;
  stdioForward?: string;
  printConfig?: boolean;
}

function show(from: Readable, to: NodeJS.WriteStream): void {
  from.pipe(to, { end: false });
  to.once('error', () => from.destroy());
}

async function attend(running: Running, { nullInput, stdioForward }: RunFlags): Promise<number> {
  show(running.stdout, process.stdout);
  show(running.stderr, process.stderr);
  if (stdioForward === undefined && !isatty(0)) running.compressInput();
  if (nullInput) running.stdin.end();
  else process.stdin.on('error', () => running.stdin.end()).pipe(running.stdin);
  // The writer of our stdin should learn that nobody reads, as it would from the command itself.
  running.stdin.once('close', () => nullInput || process.stdin.destroy());
  let interrupted = false;
  return new Promise<number>((resolve, reject) => {
    const leave = (name: NodeJS.Signals): void => resolve(running.hangUp().then(() => 128 + constants.signals[name]));
    for (const name of ['SIGTERM', 'SIGHUP', 'SIGQUIT']) process.on(name, leave);
    process.on('SIGINT', (name) => {
      interrupted = true;
      if (stdioForward !== undefined || running.inOutage()) leave(name);
      else running.signal('SIGINT');
    });
    running.ended.then(
      ({ code, signal }) => resolve(code ?? (interrupted && signal === 'SIGINT' ? 130 : FAILED)),
      reject,
    );
  });
}

async function start(text: string, words: string[], flags: RunFlags): Promise<number> {
  const { variables, others } = splitVariables(flags.sshOptions ?? []);
  const laptop = await loadLaptop(withOwnLogin({ ...flags, sshOptions: others }));
  const host = laptop.host(parseHost(text));
  const { login } = host.dialer;
  // git tells by this whether it may pass a port and options.
  if (flags.printConfig && login) {
    const args = [
      '-G',
      ...configArguments(login),
      ...optionArguments(login.sshOptions),
      ...destinationArguments(login.destination),
    ];
    return spawnSync('ssh', args, { stdio: 'inherit' }).status ?? FAILED;
  }
  if (flags.printConfig) return 0;
  if (flags.stdioForward !== undefined) {
    if (words.length > 0) throw new HawserError('-W takes no command', 'usage');
    return attend(await (await import('../core/stdio-forward')).connectThrough(host, flags.stdioForward), flags);
  }
  if (words.length === 0 && isatty(0))
    throw new HawserError(`give a command, or for a shell run: hawser ${host.name}`, 'usage');
  const command = words.length > 0 ? words.join(' ') : undefined;
  return attend(await runCommand(laptop, host, { command, cwd: flags.cwd, env: variables }), flags);
}

export function run(text: string, words: string[], flags: RunFlags): Promise<number> {
  return start(text, words, flags).catch((error) => {
    if (codeOf(error) === 'usage') throw error;
    say(causeOf(error));
    return FAILED;
  });
}
