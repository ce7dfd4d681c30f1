// What the linter's rules on imports cannot see.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');

test('the core, the library and what they stand on leave stdio, signals and exiting to their caller', () => {
  const files = [
    'local/api',
    'local/core',
    'local/services',
    'src/host',
    'src/forward',
    'src/stream',
    'src/transfer',
  ].flatMap((floor) => fs.readdirSync(join(ROOT, floor)).map((name) => join(floor, name)));
  const offends = (file) =>
    /\bprocess\.(stdin|stdout|stderr|on|once|exit)\b|\bconsole\./.test(fs.readFileSync(join(ROOT, file), 'utf8'));
  expect([files.length > 50, files.filter(offends)]).toEqual([true, []]);
});
