import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { writeFile } from './lab';

/** A tree with one of everything that a transfer must keep. */
export function plantTree(root) {
  writeFile(join(root, 'deep/er/large'), randomBytes(1_500_000), 0o640);
  writeFile(join(root, 'script'), '#!/bin/sh\n', 0o755);
  for (const name of ['empty', 'with space', 'new\nline', '-dash', '漢字', 'x'.repeat(255), 'read-only/file'])
    writeFile(join(root, name), name === 'empty' ? '' : name);
  // macOS refuses such a name.
  if (process.platform === 'linux')
    fs.writeFileSync(Buffer.concat([Buffer.from(`${root}/not-utf8-`), Buffer.of(0xff, 0xfe)]), 'bytes');
  fs.mkdirSync(join(root, 'hollow'), 0o750);
  for (const [name, target] of [
    ['link', 'deep'],
    ['dangling', '/no/such'],
    ['upward', '../..'],
  ])
    fs.symlinkSync(target, join(root, name));
  fs.utimesSync(join(root, 'script'), 0, 981_173_106.5);
  fs.utimesSync(join(root, 'deep'), 0, 1_000_000_000);
  fs.chmodSync(join(root, 'read-only'), 0o555);
}

export function describeTree(path) {
  const stats = fs.lstatSync(path);
  const facts = { mode: stats.mode, mtimeMs: Math.floor(stats.mtimeMs + 0.002) };
  if (stats.isSymbolicLink()) return { ...facts, target: fs.readlinkSync(path) };
  if (stats.isFile()) return { ...facts, digest: createHash('sha256').update(fs.readFileSync(path)).digest('hex') };
  const children = fs
    .readdirSync(path, 'buffer')
    .map((name) => [name.toString('latin1'), describeTree(Buffer.concat([Buffer.from(path), Buffer.from('/'), name]))]);
  return { ...facts, children: Object.fromEntries(children) };
}

export const partials = (directory) =>
  fs.existsSync(directory) ? fs.readdirSync(directory).filter((name) => name.endsWith('.hawser-part')) : [];

export const partialBytes = (directory) =>
  partials(directory).reduce(
    (sum, name) => sum + (fs.lstatSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );
