import { HawserError, ignore } from './errors';

export function aborted(): HawserError {
  return new HawserError('it was aborted', 'aborted');
}

/** Calls `action` when any of the signals aborts, or now if one has. Returns the function that stops listening. */
export function onAbort(signals: readonly (AbortSignal | undefined)[], action: () => void): () => void {
  if (signals.some((signal) => signal?.aborted)) {
    action();
    return ignore;
  }
  for (const signal of signals) signal?.addEventListener('abort', action);
  return () => {
    for (const signal of signals) signal?.removeEventListener('abort', action);
  };
}

/** Fails with `aborted` as soon as any of the signals does. The work's own signal never aborts once it is over. */
export async function abortable<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const own = new AbortController();
  let stopListening = ignore;
  try {
    return await new Promise<T>((resolve, reject) => {
      stopListening = onAbort(signals, () => {
        reject(aborted());
        own.abort();
      });
      if (!own.signal.aborted) work(own.signal).then(resolve, reject);
    });
  } finally {
    stopListening();
  }
}
