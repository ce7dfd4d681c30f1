import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, test } from 'vitest';
import { Lab, ROOT } from './lab';
import { isRoot } from './sshd';

export { HAWSER, ROOT, start, writeFile } from './lab';
export { descriptorCount, isAlive, privateBytes, signal } from './processes';
export { findProgram, makeKey } from './sshd';
export { pause, seededRandom, until } from './until';

/** A lab whose host has never seen hawser. It is taken down when the test ends. */
export async function openBareLab(options) {
  const lab = await Lab.create(options);
  onTestFinished(() => lab.close());
  return lab;
}

/** The same with this build already on the host, which saves each test the upload. */
export async function openLab(options) {
  const lab = await openBareLab(options);
  const { id, files } = JSON.parse(readFileSync(join(ROOT, 'dist/manifest.json'), 'utf8'));
  const bundle = lab.hostPath('.local/state/hawser/bundles', id);
  mkdirSync(bundle, { recursive: true, mode: 0o700 });
  for (const file of [...files, 'manifest.json']) cpSync(join(ROOT, 'dist', file), join(bundle, file));
  return lab;
}

/** For tests that need namespaces, mounts or a second user. Elsewhere they are skipped, and say so. */
export function rootTest(name, body, timeout) {
  test(
    name,
    (context) => {
      if (isRoot && process.platform === 'linux') return body(context);
      console.warn(`skipped, because it needs root on Linux: ${name}`);
      context.skip();
    },
    timeout,
  );
}
