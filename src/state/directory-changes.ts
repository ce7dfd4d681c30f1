import { watch } from 'node:fs';
import { sleep } from '../clock';
import { attempt, ignore } from '../errors';

/** A burst of changes counts as one. */
const SETTLE_MS = 250;
/** A directory that was replaced has no watcher. */
const WATCHED_MS = 60_000;
/** Where the system has no watcher left to give. */
const POLLED_MS = 3000;

/** Calls `look` now and after each change of the names in a directory, until `signal` aborts. In between it sleeps. */
export async function lookOnChange(
  directory: () => string,
  look: () => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    const changed = new AbortController();
    const wake = (): void => changed.abort();
    const watcher = attempt(() => watch(directory(), { persistent: false }, wake).on('error', ignore));
    signal.addEventListener('abort', wake);
    try {
      await look();
      await sleep(watcher ? WATCHED_MS : POLLED_MS, changed.signal);
    } finally {
      watcher?.close();
      signal.removeEventListener('abort', wake);
    }
    await sleep(SETTLE_MS, signal);
  }
}
