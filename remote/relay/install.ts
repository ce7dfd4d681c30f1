// Run on the host with `node -e`, before any of hawser is there: takes the bundle from stdin and installs it.
import { createHash } from 'node:crypto';
import { readSync, writeSync } from 'node:fs';
import { causeOf } from '../../src/errors';
import { installBundle } from '../../src/state/bundles';
import { unpack } from '../../src/state/pack';
import { loadBinding } from '../keeper/binding';

const [mark, id = '', length, digest] = process.argv.slice(1);

function tell(words: string): void {
  writeSync(1, `\n${mark} ${words.replaceAll('\n', ' ')}\n`);
}

/** Takes no byte more than the bundle's, because the shell reads its next command from the same pipe. */
function receive(): Buffer {
  const blob = Buffer.alloc(Number(length));
  for (let at = 0, bytes = 1; at < blob.length && bytes > 0; at += bytes)
    bytes = readSync(0, blob, at, blob.length - at, null);
  if (createHash('sha256').update(blob).digest('hex') !== digest)
    throw new Error('the bundle was damaged on the way; try again');
  return blob;
}

try {
  tell('go');
  const blob = receive();
  installBundle(id, (directory) => {
    unpack(blob, directory);
    loadBinding(directory);
  });
  tell('installed');
} catch (error) {
  tell(`failed ${causeOf(error)}`);
  process.exitCode = 1;
}
