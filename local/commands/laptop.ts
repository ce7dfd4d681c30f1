import { wantsDesktopNotices } from '../../src/config/load';
import { causeOf } from '../../src/errors';
import { say } from '../../src/text/printable';
import { type Flags, Laptop } from '../core/laptop';
import { LinePresenter } from './line-presenter';

/** The laptop as a command uses it: notices go to stderr, and a login's questions to the terminal. */
export async function loadLaptop(flags: Flags): Promise<Laptop> {
  const laptop = await Laptop.load(flags, new LinePresenter(flags.verbose === true));
  if (wantsDesktopNotices(laptop.config))
    await (await import('../core/background'))
      .startDesktopNotices(laptop)
      .catch((error) => say(`no desktop notices: ${causeOf(error)}`));
  return laptop;
}
