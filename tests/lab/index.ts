import { onTestFinished, test } from 'vitest';
import { Lab } from './lab';
import { isRoot } from './sshd';

export { HAWSER, ROOT, start, writeFile } from './lab';
export { descriptorCount, isAlive, privateBytes, signal } from './processes';
export { findProgram, makeKey } from './sshd';
export { pause, seededRandom, until } from './until';

/** A lab that is taken down when the test ends. */
export async function openLab(options) {
  const lab = await Lab.create(options);
  onTestFinished(() => lab.close());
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
