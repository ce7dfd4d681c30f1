import { CommanderError } from 'commander';
import { causeOf, exitCodeOf, HawserError, ignore } from '../src/errors';
import { say } from '../src/text/printable';
import { buildProgram, normalise } from './program';

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  say(causeOf(error));
  if (
    !(error instanceof HawserError) &&
    error instanceof Error &&
    process.argv.some((word) => word === '-v' || word === '--verbose')
  )
    console.error(error.stack);
  return exitCodeOf(error);
}

async function main(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);
  try {
    const program = buildProgram();
    await program.parseAsync(normalise(program, process.argv.slice(2)), { from: 'user' });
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
