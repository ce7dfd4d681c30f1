import { type Flags, Laptop } from '../core/laptop';
import { LinePresenter } from './line-presenter';

/** The laptop as a command uses it: notices go to stderr, and a login's questions to the terminal. */
export function loadLaptop(flags: Flags): Promise<Laptop> {
  return Laptop.load(flags, new LinePresenter(flags.verbose === true));
}
