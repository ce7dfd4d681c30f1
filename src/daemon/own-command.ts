import { join } from 'node:path';
import { bundleDir } from '../state/build';
import { quoteAll } from '../text/quote';

/** A shell command that runs this very hawser on this very Node, whatever PATH is. */
export function ownCommand(...args: string[]): string {
  return quoteAll([process.execPath, join(bundleDir(), 'hawser.cjs'), ...args]);
}
