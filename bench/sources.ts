import * as fs from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../tests/lab/lab';

const MAX_FILE_BYTES = 200_000;
const MAX_MEAN_LINE = 80;

/** Real source files of that size together, from the locked dependencies, with no copies and nothing minified. */
export function sourceFiles(bytes) {
  const root = join(ROOT, 'node_modules');
  const files = new Map();
  let total = 0;
  for (const name of fs.readdirSync(root, { recursive: true }).sort()) {
    if (!/^[^.].*\.([cm]?[jt]s|c|cc|h)$/.test(name)) continue;
    const stats = fs.lstatSync(join(root, name));
    if (!stats.isFile() || stats.size > MAX_FILE_BYTES) continue;
    const text = fs.readFileSync(join(root, name), 'utf8');
    if (files.has(text) || text.length > MAX_MEAN_LINE * text.split('\n').length) continue;
    files.set(text, name);
    total += stats.size;
    if (total >= bytes) return [...files].map(([text, name]) => ({ name, text }));
  }
  throw new Error(`node_modules has under ${bytes} bytes of source`);
}

export const sourceText = (bytes) =>
  sourceFiles(bytes)
    .map(({ text }) => text)
    .join('');
