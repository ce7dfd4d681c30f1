import { spawnSync } from 'node:child_process';
import { within } from '../../src/clock';
import { which } from '../../src/daemon/run';
import { causeOf, HawserError } from '../../src/errors';
import { printable, say } from '../../src/text/printable';
import { callOnce } from '../../src/wire/calls';
import * as laptop from '../../src/wire/laptop';
import { reachLaptop } from './laptop';

const ANSWER_MS = 30_000;

/** The program that a shim hides, for what is not a web address. */
function hiddenProgram(name: string): string | undefined {
  const others = (process.env.PATH ?? '').split(':').filter((directory) => !which('hawser-open', directory));
  return which(name, others.join(':'));
}

/** `hawser open`: shows a URL in the laptop's browser, or failing that prints it. */
export async function open(args: string[], { insteadOf }: { insteadOf?: string }): Promise<number> {
  const [url = ''] = args;
  if (args.length !== 1 || !/^https?:\/\//i.test(url)) {
    const program = insteadOf && hiddenProgram(insteadOf);
    if (program) return spawnSync(program, args, { stdio: 'inherit' }).status ?? 1;
    throw new HawserError(
      `only one http or https URL can be opened on the laptop, not "${args.join(' ').slice(0, 100)}"`,
    );
  }
  try {
    const answer = await within(
      ANSWER_MS,
      reachLaptop().then((socket) => callOnce(socket, laptop.open, { url })),
    );
    if (!answer) throw new HawserError('the laptop does not answer');
    for (const warning of answer.warnings) say(warning);
    return 0;
  } catch (error) {
    say(`${causeOf(error)}; open this yourself:`);
    process.stdout.write(`${printable(url)}\n`);
    // The link is on the screen, so a login that called this should go on waiting for it.
    return error instanceof HawserError && error.code === 'refused' ? 1 : 0;
  }
}
