import { now } from '../clock';
import { codeOf, HawserError } from '../errors';
import type { ResumableStream } from '../stream/resumable';

const NOTICEABLE_MS = 2000;

function silentMs(stream: ResumableStream): number {
  return now() - (stream.connected ? (stream.owedSince ?? now()) : stream.heardAt);
}

export interface Supervision {
  /** Stops the transfer, and tells the other end. */
  signal?: AbortSignal;
  /** The longest outage to sit out. */
  timeoutMs?: number;
  /** The streams are open, and any login's questions are over. */
  onStart?(): void;
  onOutage?(waiting: boolean): void;
}

/** Does the work of a transfer on these streams, and closes them whatever comes of it. */
export async function supervise(
  streams: readonly ResumableStream[],
  { signal, timeoutMs = Number.POSITIVE_INFINITY, onStart, onOutage }: Supervision,
  work: () => Promise<void>,
): Promise<void> {
  const close = (): Promise<unknown> => Promise.all(streams.map((stream) => stream.close(0)));
  const watchdog = setInterval(() => {
    onOutage?.(streams.some((stream) => silentMs(stream) > NOTICEABLE_MS));
    for (const stream of streams)
      if (silentMs(stream) > Math.max(NOTICEABLE_MS, timeoutMs))
        stream.destroy(new HawserError('the network did not come back in time', 'timeout'));
  }, 500);
  signal?.addEventListener('abort', close);
  try {
    signal?.throwIfAborted();
    onStart?.();
    await work();
  } catch (error) {
    signal?.throwIfAborted();
    throw streams.find(({ errored }) => codeOf(errored) === 'aborted')?.errored ?? error;
  } finally {
    clearInterval(watchdog);
    signal?.removeEventListener('abort', close);
    await close();
  }
}
