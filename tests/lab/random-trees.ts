import { createCipheriv } from 'node:crypto';
import * as fs from 'node:fs';
import { printable } from '../../src/text/printable';
import { describeTree } from './trees';

const NAMES = [
  'a',
  'A b',
  '-n',
  '*',
  '$(x)',
  "it's",
  'new\nline',
  '\x1b[2J',
  '\\',
  'x:y',
  '.hidden',
  '漢字',
  'é',
  'x.hawser-part',
  'y'.repeat(200),
]
  .map((name) => Buffer.from(name))
  .concat(process.platform === 'linux' ? [Buffer.of(0xff, 0xfe)] : []);
const FILE_MODES = [0o644, 0o600, 0o755, 0o444, 0o666, 0o400];
const DIRECTORY_MODES = [0o755, 0o700, 0o775, 0o1777, 0o555];
const SIZES = [0, 1, 100, 5000, 256 * 1024, 256 * 1024 + 1, 900_000];

/** Makes a tree at `root`, or changes the one that is there, in every way that a user could. */
export function changeTree(root, random) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const noise = (bytes) =>
    createCipheriv('aes-128-ctr', Buffer.alloc(16, random() * 256), Buffer.alloc(16, random() * 256)).update(
      Buffer.alloc(bytes),
    );
  const visit = (path, depth) => {
    const found = fs.lstatSync(path, { throwIfNoEntry: false });
    const roll = random();
    if (depth > 0 && (!found || (!found.isDirectory() && roll < 0.1))) {
      fs.rmSync(path, { force: true });
      if (random() < 0.15) fs.symlinkSync(pick([...NAMES, '/no/such', '..']), path);
      else if (depth < 3 && random() < (found ? 0.05 : 0.3)) fs.mkdirSync(path);
      else fs.writeFileSync(path, noise(pick(SIZES)));
    } else if (found?.isFile() && roll < 0.7) {
      fs.chmodSync(path, 0o600);
      fs.writeFileSync(path, noise(roll < 0.3 ? found.size : pick(SIZES)), { flag: pick(['w', 'a', 'r+']) });
    }
    const stats = fs.lstatSync(path);
    if (stats.isDirectory()) {
      fs.chmodSync(path, 0o700);
      for (let count = depth === 0 ? 10 : 3; count > 0; count--)
        visit(Buffer.concat([path, Buffer.from('/'), pick(NAMES)]), depth + 1);
    }
    if (!stats.isSymbolicLink()) fs.chmodSync(path, pick(stats.isDirectory() ? DIRECTORY_MODES : FILE_MODES));
    fs.lutimesSync(path, 0, Math.floor(random() * 2e9) + pick([0, 0.5]));
  };
  fs.mkdirSync(root, { recursive: true });
  visit(Buffer.from(root), 0);
}

/** The paths at which two trees differ, each from the root and as hawser would print it. */
export function differences(one, other) {
  const compare = (a, b, path) => {
    const [{ children: left, ...ours }, { children: right, ...theirs }] = [a ?? {}, b ?? {}];
    const own =
      JSON.stringify(ours) === JSON.stringify(theirs) ? [] : [printable(Buffer.from(path, 'latin1').toString())];
    const names = left && right ? [...new Set([left, right].flatMap(Object.keys))] : [];
    return [...own, ...names.flatMap((name) => compare(left[name], right[name], `${path}/${name}`))];
  };
  return compare(describeTree(one), describeTree(other), '');
}
