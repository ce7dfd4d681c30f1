import type { Command, Option } from 'commander';
import { CONNECT_KEYS, SESSION_KEYS, spelling } from '../src/config/keys';
import { printLines } from '../src/text/table';
import { examplesOf } from './define';
import { OVERVIEW } from './overview';

function roff(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll('~', '\\(ti')
    .replaceAll('^', '\\(ha')
    .replaceAll("'", '\\(aq')
    .replace(/^\./gm, '\\&.');
}

function entry(term: string, text: string): string[] {
  return ['.TP', `\\fB${roff(term)}\\fR`, roff(text)];
}

function optionEntries(options: readonly Option[]): string[] {
  return options.flatMap(({ flags, description, argChoices }) =>
    entry(flags, argChoices ? `${description}: ${argChoices.join(', ')}` : description),
  );
}

function commandSection(command: Command): string[] {
  const groups = new Set(command.options.flatMap(({ helpGroupHeading }) => helpGroupHeading ?? []));
  const aliases = command.aliases();
  return [
    `.SS ${roff(`${command.name()} ${command.usage()}`)}`,
    roff(`${command.description()}.${aliases.length > 0 ? ` Also called ${aliases.join(' or ')}.` : ''}`),
    ...[...groups].map((heading) => roff(`Takes the options under ${heading.slice(0, -1).toUpperCase()}.`)),
    ...optionEntries(command.options.filter(({ hidden, helpGroupHeading }) => !hidden && !helpGroupHeading)),
    ...['.PP', '.RS', '.nf', ...(examplesOf.get(command) ?? []).map(roff), '.fi', '.RE'],
  ];
}

/** The man page, made from the same definitions as `--help`. */
export function printManual(program: Command): number {
  const commands = program
    .createHelp()
    .visibleCommands(program)
    .filter((command) => examplesOf.has(command));
  const shared = commands[0]?.options ?? [];
  const headings = new Set(shared.flatMap(({ helpGroupHeading }) => helpGroupHeading ?? []));
  printLines([
    `.TH HAWSER 1 "" "hawser ${program.version()}"`,
    ...['.SH NAME', `hawser \\- ${roff(program.description().replace('P', 'p'))}`],
    ...['.SH SYNOPSIS', roff(`hawser ${program.usage()}`)],
    ...['.SH DESCRIPTION', roff(OVERVIEW).replace('\n\n', '\n.PP\n')],
    ...['.SH OPTIONS', ...optionEntries(program.options)],
    ...['.SH COMMANDS', ...commands.flatMap(commandSection)],
    ...[...headings].flatMap((heading) => [
      `.SH ${heading.slice(0, -1).toUpperCase()}`,
      ...optionEntries(shared.filter(({ helpGroupHeading }) => helpGroupHeading === heading)),
    ]),
    '.SH CONFIG',
    roff(
      '$XDG_CONFIG_HOME/hawser/config.toml has the tables [defaults] and [host.NAME]. The last five keys go into their .connect tables.',
    ),
    ...Object.entries({ ...SESSION_KEYS, ...CONNECT_KEYS }).flatMap(([name, { about, fallback }]) =>
      entry(fallback === undefined ? spelling(name) : `${spelling(name)} = ${JSON.stringify(fallback)}`, about),
    ),
    '.SH EXIT STATUS',
    roff(
      "An attached command, tail and wait give the session's code, which is 128+N for signal N. Otherwise: 0 on success or detach, 2 for bad usage, 124 when wait times out, 255 when SSH fails, and 1 for any other failure.",
    ),
    ...['.SH SEE ALSO', 'ssh(1), ssh_config(5)'],
  ]);
  return 0;
}
