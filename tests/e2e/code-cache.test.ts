import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab } from '../lab';

test('compiled code is kept for the next start, and made anew if it is damaged or others could write it', async () => {
  const { laptop } = await openLab();
  const directory = laptop.path('.local/state/hawser/compiled');
  const help = await laptop.must('--help');
  expect(fs.existsSync(laptop.path('.local'))).toBe(false);
  await laptop.must('ls');
  await laptop.must('--help');
  const path = join(
    directory,
    fs.readdirSync(directory).find((name) => name.startsWith('hawser-main')),
  );
  const isMadeAnew = async (change) => {
    const held = fs.openSync(path, 'r');
    change();
    expect(await laptop.must('--help')).toBe(help);
    const { nlink } = fs.fstatSync(held);
    fs.closeSync(held);
    return nlink === 0;
  };
  expect(await isMadeAnew(() => {})).toBe(false);
  expect(await isMadeAnew(() => fs.truncateSync(path, 1000))).toBe(true);
  expect(await isMadeAnew(() => fs.chmodSync(path, 0o666))).toBe(true);
});
