import { causeOf, codeOf } from '../../src/errors';
import type * as api from './hawser';

const CODES: readonly api.ErrorCode[] = [
  ...(['usage', 'unreachable', 'login', 'host-key', 'host-setup', 'disconnected', 'unknown-session'] as const),
  ...(['name-taken', 'exists', 'not-found', 'not-started', 'no-match', 'timeout', 'aborted', 'too-large'] as const),
  ...(['incomplete', 'unsupported'] as const),
];

export class HawserError extends Error implements api.HawserError {
  override readonly name = 'HawserError';
  readonly code: api.ErrorCode;

  /** Codes that are not part of the contract become `failed`. */
  constructor(cause: unknown) {
    super(causeOf(cause), { cause });
    this.code = CODES.find((code) => code === codeOf(cause)) ?? 'failed';
  }
}

/** Does the work, and rejects only with a HawserError. */
export async function publicly<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof HawserError ? error : new HawserError(error);
  }
}
