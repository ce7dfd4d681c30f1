import { Command, type Option } from 'commander';
import { version } from '../package.json';
import { printable } from '../src/text/printable';
import { type Definition, define } from './define';
import { optionAwaitingValue } from './options';
import { OVERVIEW } from './overview';
import { SESSION_COMMANDS } from './session-commands';
import { SYSTEM_COMMANDS } from './system-commands';
import { TOOL_COMMANDS } from './tool-commands';

const EXAMPLES = `Examples:
  hawser devbox:work
  hawser new -d devbox:build -- make && hawser wait devbox:build
  hawser run devbox make test
  hawser cp -r photos devbox:inbox`;

const GROUPS = {
  'Sessions:': SESSION_COMMANDS,
  'Files, ports and tools:': TOOL_COMMANDS,
  'Connections and upkeep:': SYSTEM_COMMANDS,
};

/** For habits from ssh and scp. */
const HINTS: [error: RegExp, hint: string][] = [
  [/^unknown option '-t/, 'for a command with a terminal, use hawser HOST:NAME -- COMMAND'],
  [/^unknown option '-L/, 'to forward a port, use hawser lf HOST PORT:HOST:PORT'],
  [/^unknown option '-R/, 'to forward a port, use hawser rf HOST PORT:HOST:PORT'],
  [/^unknown option '-D/, 'for a SOCKS proxy, put DynamicForward in ssh_config'],
  [/^option '-p, --ssh-port/, '-p is the port in every command, and copies keep their times without it'],
];

function reworded(error: string): string {
  const line = error
    .trim()
    .replace(/^error: /, '')
    .replaceAll('\n', ' ');
  const hint = HINTS.find(([pattern]) => pattern.test(line))?.[1];
  if (hint) return `${line.replace(/\.$/, '')}; ${hint}`;
  return line.replace(/^unknown command '(.+)'$/, '$&; if that is a host, write $1:NAME');
}

/** These list the other commands. */
const SURVEYING = ['complete', 'manual'];

/** Defining every command takes a tenth of the start-up time, so if `first` names one, it alone is defined. */
export function buildProgram(first: string | undefined): Command {
  const isNamed = ({ usage, aliases = [] }: Definition): boolean => [usage.split(' ')[0], ...aliases].includes(first);
  const named = SURVEYING.includes(first ?? '') ? undefined : Object.values(GROUPS).flat().find(isNamed);
  const program = new Command('hawser')
    .description('Persistent remote shells over SSH')
    .usage('HOST[:NAME] | COMMAND [options]')
    .option('-v, --verbose', 'say what is being done')
    .option('--config <FILE>', 'the config file to read')
    .option('--ctl-socket <PATH>', "use this socket for the local supervisor, or for the host's tunnel")
    .version(version, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'print help')
    .helpCommand(false)
    .configureHelp({
      showGlobalOptions: true,
      subcommandTerm: (command) => `${command.name()} ${command.usage().replace('[options]', '').trim()}`,
    })
    .configureOutput({
      outputError: (text, write) => write(`hawser: ${printable(reworded(text))}\n`),
    })
    .addHelpText('after', `\n${OVERVIEW}\n\n${EXAMPLES}`)
    .exitOverride();
  for (const [heading, definitions] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const definition of definitions) if (definition === (named ?? definition)) define(program, definition);
  }
  return program.helpCommand('help [COMMAND]', 'Print the help of a command');
}

function firstOperand(options: readonly Option[], args: readonly string[], from = 0): number {
  return args.findIndex(
    (word, index) => index >= from && !word.startsWith('-') && !optionAwaitingValue(options, args[index - 1]),
  );
}

/** As with ssh, options may stand before and after the host, and end at the first word of the command. */
function endOptionsOfRun(program: Command, args: readonly string[]): string[] {
  const options = [program, ...program.commands.filter((one) => one.name() === 'run')].flatMap((one) => one.options);
  const command = firstOperand(options, args, firstOperand(options, args, 1) + 1);
  return command < 1 || args.slice(0, command).includes('--') ? [...args] : args.toSpliced(command, 0, '--');
}

async function isHost(word: string, args: readonly string[]): Promise<boolean> {
  if (/[:@.]/.test(word)) return true;
  const given = (...names: string[]): string | undefined => args.find((_, at) => names.includes(args[at - 1] ?? ''));
  const flags = { config: given('--config'), sshConfig: given('-F', '--ssh-config') };
  return (await import('../local/commands/words')).isKnownHost(word, flags);
}

/** Puts the command first, where options came before it, and spells out the one that `hawser HOST` stands for. */
export async function normalise(program: Command, args: readonly string[]): Promise<string[]> {
  const at = firstOperand(
    [program, ...program.commands.slice(0, 1)].flatMap((command) => command.options),
    args,
  );
  const word = args[at];
  if (word === undefined || args.slice(0, at).includes('--')) return [...args];
  const isCommand = word === 'help' || program.commands.some((one) => [one.name(), ...one.aliases()].includes(word));
  if (!isCommand && (await isHost(word, args))) return ['enter', ...args];
  const ordered = [word, ...args.toSpliced(at, 1)];
  return word === 'run' ? endOptionsOfRun(program, ordered) : ordered;
}
