import { fstatSync } from 'node:fs';
import { Interrupt } from '../../src/daemon/interrupt';
import { ignore } from '../../src/errors';
import { withoutInputModes } from '../../src/screen/modes';
import { say } from '../../src/text/printable';
import { hasTerminal } from '../../src/text/question';
import { formatBytes } from '../../src/text/units';
import { Display } from '../client/display';
import { SessionPolicy } from '../client/session-policy';
import { put, terminalSize } from '../client/terminal';
import { Feed } from '../core/feed';
import type { Flags } from '../core/laptop';
import { enclosingSessions } from '../core/nesting';
import { enterById, enterByName, findLastLines } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

/** Follows a session without slowing it. A terminal gets history and screen; a pipe gets the ring's own bytes. */
export async function tail(text: string, flags: Flags & { lines?: number }): Promise<number> {
  const laptop = await loadLaptop(flags);
  const { host, name } = await resolveTarget(laptop, text);
  const last = flags.lines === undefined ? undefined : await findLastLines(host, name, flags.lines);
  const enterCall = last ? enterById(last.id) : await enterByName(host, name);
  const { stdout } = process;
  const policy = new SessionPolicy(laptop, host.name, () => feed.session?.name ?? '');
  // `tail` does not read the terminal. Mouse reports would litter it, and under kitty's encoding Ctrl-C would stop nothing.
  const rules = [policy.clipboardRule(ignore), withoutInputModes];
  // Inside a session, whatever a pipe leads to is likely to print on the same terminal.
  const shownIn = hasTerminal() && !fstatSync(stdout.fd).isFile() ? await enclosingSessions() : undefined;
  let display: Display | undefined;
  const feed: Feed = new Feed(
    host,
    enterCall,
    () =>
      stdout.isTTY
        ? { role: 'reader', start: last?.offset ?? 'history', size: terminalSize(), shownIn }
        : { role: 'reader', start: last?.offset ?? 'ring', raw: true, shownIn },
    {
      opened: () => {
        if (stdout.isTTY) display ??= new Display(put, terminalSize(), rules);
      },
      output: (bytes) => {
        if (display) display.write(bytes);
        else if (!stdout.write(bytes)) feed.stream?.pause();
      },
      gap: (bytes) => {
        const message = `${formatBytes(bytes)} of output was skipped`;
        if (display) display.startOver(`[hawser: ${message}]`);
        else say(message);
      },
    },
  );
  stdout.on('drain', () => feed.stream?.resume()).on('resize', () => display?.resize(terminalSize()));
  const readerLeft = new Promise<number>((resolve) => stdout.once('error', () => resolve(0)));
  try {
    return await Promise.race([
      feed.run().then((ending) => (ending.kind === 'exit' ? ending.code : 0)),
      new Interrupt().exitCode,
      readerLeft,
    ]);
  } finally {
    await feed.close(0);
    display?.close();
  }
}
