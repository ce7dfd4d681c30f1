import { Command } from 'commander';
import { version } from '../package.json';
import { printable } from '../src/text/printable';
import { type Definition, define } from './define';
import { optionAwaitingValue } from './options';
import { SESSION_COMMANDS } from './session-commands';
import { SYSTEM_COMMANDS } from './system-commands';
import { TOOL_COMMANDS } from './tool-commands';

export const OVERVIEW = `A TARGET is HOST[:NAME]. HOST is local, a name given with connect -n, or
anything that ssh takes. The NAME - is the session last attached.
hawser HOST:NAME attaches, creating the session if it is missing.

Escapes, after Enter: ~. detach, ~R reconnect, ~# status, ~^Z suspend,
~Y allow a request, ~? help, ~~ a tilde.`;

const EXAMPLES = `Examples:
  hawser devbox:work
  hawser new -d devbox:build -- make && hawser wait devbox:build
  hawser send -r photos --to devbox:inbox`;

const GROUPS = {
  'Sessions:': SESSION_COMMANDS,
  'Files, ports and tools:': TOOL_COMMANDS,
  'Connections and upkeep:': SYSTEM_COMMANDS,
};

function reworded(error: string): string {
  const line = error
    .trim()
    .replace(/^error: /, '')
    .replaceAll('\n', ' ');
  return line.replace(/^unknown command '(.+)'$/, '$&; if that is a host, write $1:NAME, or hawser attach $1');
}

/** These list the other commands. */
const SURVEYING = ['complete', 'manual'];

/** Defining every command takes a tenth of the start-up time, so if `first` names one, it alone is defined. */
export function buildProgram(first: string | undefined): Command {
  const isNamed = ({ usage, aliases = [] }: Definition): boolean => [usage.split(' ')[0], ...aliases].includes(first);
  const named = SURVEYING.includes(first ?? '') ? undefined : Object.values(GROUPS).flat().find(isNamed);
  const program = new Command('hawser')
    .description('Persistent remote shells over SSH')
    .usage('HOST:NAME | COMMAND [options]')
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

/** Puts the command first, where options came before it, and spells out the one that `hawser HOST:NAME` stands for. */
export function normalise(program: Command, args: readonly string[]): string[] {
  const options = [program, ...program.commands.slice(0, 1)].flatMap((command) => command.options);
  const at = args.findIndex((word, index) => !word.startsWith('-') && !optionAwaitingValue(options, args[index - 1]));
  const word = args[at];
  if (word === undefined || args.slice(0, at).includes('--')) return [...args];
  return word.includes(':') ? ['enter', ...args] : [word, ...args.toSpliced(at, 1)];
}
