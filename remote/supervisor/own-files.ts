import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../src/errors';
import { bundleDir, bundleFiles, MANIFEST_FILE } from '../../src/state/build';
import { bundlesDir } from '../../src/state/bundles';
import { remove } from '../../src/state/files';

/** A file system that does not answer, or a Kerberos ticket that has run out, is no proof that a file is gone. */
function isGone(path: string): boolean {
  return attempt(() => statSync(path, { throwIfNoEntry: false }) === undefined) === true;
}

/** What the supervisor needs for starting anything and no longer has. A quick look sees only a whole bundle go. */
export function missingFile(look: 'quick' | 'thorough'): string | undefined {
  const files = look === 'quick' ? [MANIFEST_FILE] : bundleFiles();
  const missing = files.map((file) => join(bundleDir(), file)).find(isGone);
  // Without its manifest, what is left of a bundle is replaced at the next connection.
  if (missing && dirname(bundleDir()) === bundlesDir()) remove(join(bundleDir(), MANIFEST_FILE));
  return missing ?? [process.execPath].find(isGone);
}
