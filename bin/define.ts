import { type Command, Option } from 'commander';
import { flagsOf } from './options';

/** What each command's help ends with, and the manual repeats. */
export const examplesOf = new WeakMap<Command, readonly string[]>();

export interface Definition {
  /** The name and arguments, as commander reads them. */
  usage: string;
  aliases?: string[];
  about: string;
  hidden?: boolean;
  options?: ((command: Command) => Command)[];
  examples?: string[];
  /** Loads the command's code and runs it. Returns the exit code. */
  run(call: Invocation): Promise<number>;
}

export interface Invocation {
  /** The argument at that position, if it was given. */
  optional(index: number): string | undefined;
  required(index: number): string;
  /** The arguments from that position on. */
  rest(index: number): string[];
  flags<Flags>(): Flags;
  program: Command;
}

export function define(
  program: Command,
  { usage, aliases = [], about, hidden, options = [], examples = [], run }: Definition,
): void {
  const command = program.command(usage, { hidden }).aliases(aliases).description(about);
  for (const add of options) add(command);
  // The program's own -v is not found at the end of a group such as -rv.
  command.addOption(new Option('-v, --verbose').hideHelp());
  examplesOf.set(command, examples);
  if (examples.length > 0)
    command.addHelpText('after', `\nExamples:\n${examples.map((line) => `  ${line}`).join('\n')}`);
  command.action(async () => {
    const { args } = command;
    process.exitCode = await run({
      optional: (index) => args[index],
      required: (index) => args[index] ?? '',
      rest: (index) => args.slice(index),
      flags: () => flagsOf(command),
      program,
    });
  });
}
