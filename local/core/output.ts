import { Readable } from 'node:stream';
import { ignore } from '../../src/errors';
import { Feed } from './feed';
import type { Host } from './host';
import { enterById } from './sessions';

/** A session's raw output, from the oldest byte that its ring holds to its end. It never slows the program. */
export function outputOf(host: Host, id: string, onGap: (bytes: number) => void): Readable {
  const over = new AbortController();
  const output: Readable = new Readable({
    read: () => feed.stream?.resume(),
    destroy: (error, done) => {
      over.abort();
      done(error);
    },
  }).on('error', ignore);
  const feed = new Feed(
    host.with({ signal: over.signal }),
    enterById(id),
    () => ({ role: 'reader', start: 'ring', raw: true }),
    {
      output: (bytes) => output.push(bytes) || feed.stream?.pause(),
      gap: onGap,
    },
  );
  feed.run().then(
    () => output.push(null),
    (error) => output.destroy(error),
  );
  return output;
}
