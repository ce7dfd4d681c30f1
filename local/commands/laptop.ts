import { causeOf } from '../../src/errors';
import { say } from '../../src/text/printable';
import { type Flags, Laptop } from '../core/laptop';
import { LinePresenter } from './line-presenter';

/** The laptop as a command uses it: notices go to stderr, and a login's questions to the terminal. */
export async function loadLaptop(flags: Flags): Promise<Laptop> {
  const laptop = await Laptop.load(flags, new LinePresenter(flags.verbose === true));
  const { defaults, hosts } = laptop.config;
  if ([defaults, ...hosts.values()].some(({ notify }) => notify === 'desktop'))
    await (await import('../core/background'))
      .startDesktopNotices(laptop)
      .catch((error) => say(`no desktop notices: ${causeOf(error)}`));
  return laptop;
}
