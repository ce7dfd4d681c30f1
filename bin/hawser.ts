import { CommanderError } from 'commander';
import { causeOf, codeOf, exitCodeOf, ignore } from '../src/errors';
import { say } from '../src/text/printable';
import { buildProgram, normalise } from './program';

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  say(causeOf(error));
  const unexpected = error instanceof Error && codeOf(error) === undefined;
  if (unexpected && process.argv.some((word) => word === '-v' || word === '--verbose')) console.error(error.stack);
  return exitCodeOf(error);
}

async function main(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);
  try {
    const program = buildProgram(process.argv[2]);
    await program.parseAsync(await normalise(program, process.argv.slice(2)), { from: 'user' });
  } catch (error) {
    process.exitCode = report(error);
  }
  // A command is over when it says so, whatever timers and sockets are left, but its output must get out.
  await Promise.all(
    [process.stdout, process.stderr].map(
      (stream) => stream.writableLength > 0 && new Promise((done) => stream.write('', done)),
    ),
  );
  process.exit();
}

void main();
