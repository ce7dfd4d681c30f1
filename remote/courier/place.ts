import { chmodSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import { writeWhole } from '../../src/state/files';

function contentOf(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Writes a private file. A different one that was there is kept beside it. */
export function place(path: string, content: Buffer): { backup?: string } {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const before = contentOf(path);
    if (before?.equals(content)) {
      chmodSync(path, 0o600);
      return {};
    }
    const backup = before && `${path}.${new Date().toISOString().replace(/\D/g, '')}.bak`;
    if (before && backup) writeWhole(backup, before, 0o600);
    writeWhole(path, content, 0o600);
    return { backup };
  } catch (error) {
    throw new HawserError(`cannot write ${path}: ${causeOf(error)}`);
  }
}
