import type { Command, Option } from 'commander';
import { printLines } from '../src/text/table';
import { optionAwaitingValue } from './options';

/** Tells the shell's script to complete file names itself. */
const FILES = ':files';

async function valuesOf(placeholder: string, typed: string): Promise<string[]> {
  if (/^(FILE|DIR|PATH)\b/.test(placeholder)) return [FILES];
  if (!/^(TARGET|HOST|DEST|PLACE)\b/.test(placeholder)) return [];
  const words = await import('../local/commands/words');
  if (placeholder.startsWith('TARGET')) return words.targets(typed);
  if (!/^(PLACE|HOST:(DIR|PATH))/.test(placeholder)) return words.hosts();
  const orFiles = placeholder.startsWith('PLACE');
  const places = await words.places(typed, orFiles);
  return places.length === 0 && orFiles && !/^[^/]+:/.test(typed) ? [FILES] : places;
}

async function candidates(program: Command, before: readonly string[], typed: string): Promise<readonly string[]> {
  const help = program.createHelp();
  const command = before
    .map((word) => program.commands.find((one) => one.name() === word || one.aliases().includes(word)))
    .find(Boolean);
  const options = [...(command ? help.visibleOptions(command) : []), ...help.visibleOptions(program)];
  const awaiting = (word: string | undefined): Option | undefined => optionAwaitingValue(options, word);

  if (before.includes('--')) return [FILES];
  const option = awaiting(before.at(-1));
  if (option) return option.argChoices ?? valuesOf(option.flags.replace(/.*</, ''), typed);
  if (typed.startsWith('-')) return options.flatMap(({ long }) => long ?? []);
  if (!command)
    return [
      ...help.visibleCommands(program).map((one) => one.name()),
      ...(typed ? await valuesOf('TARGET', typed) : []),
    ];
  const given = before.filter((word, index) => !word.startsWith('-') && !awaiting(before[index - 1])).length - 1;
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[given] ?? (last?.variadic ? last : undefined);
  return argument?.argChoices ?? valuesOf(argument?.name() ?? '', typed);
}

/** Prints what the last of `words` could become. It stays silent on any failure, because the user is in mid-word. */
export async function complete(program: Command, words: readonly string[]): Promise<number> {
  const typed = words.at(-1) ?? '';
  const found = await candidates(program, words.slice(0, -1), typed).catch(() => []);
  printLines([...new Set(found)].filter((candidate) => candidate === FILES || candidate.startsWith(typed)));
  return 0;
}
