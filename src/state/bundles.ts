import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf, HawserError } from '../errors';
import { MANIFEST_FILE } from './build';
import { privateDirectory, remove } from './files';
import { randomId } from './ids';
import { stateRoot } from './root';

export function bundlesDir(): string {
  return join(stateRoot(), 'bundles');
}

/**
 * Puts a bundle into the state directory, where an upgrade or uninstall cannot pull it from under a session.
 * It appears whole or not at all, and of two that race either may win.
 */
export function installBundle(id: string, fill: (directory: string) => void): string {
  const installed = join(bundlesDir(), id);
  const present = (): boolean => existsSync(join(installed, MANIFEST_FILE));
  if (present()) return installed;
  const draft = join(privateDirectory(bundlesDir()), `draft-${randomId(6)}`);
  try {
    fill(draft);
    if (existsSync(installed) && !present()) remove(installed);
    renameSync(draft, installed);
  } catch (error) {
    remove(draft);
    if (error instanceof HawserError) throw error;
    if (!present())
      throw new HawserError(
        `cannot install into ${bundlesDir()}: ${causeOf(error)}; free some space there, or set XDG_STATE_HOME`,
      );
  }
  return installed;
}
