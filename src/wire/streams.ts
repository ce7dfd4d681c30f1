import * as v from 'valibot';
import { operation } from './calls';
import { Count, Empty } from './json';

/** The part of a request that opens or resumes a resumable stream. */
export const Opening = v.object({
  token: v.pipe(v.string(), v.minLength(8), v.maxLength(64)),
  /** True once the dialler has been accepted, so that a peer that forgot the stream says so. */
  resume: v.boolean(),
  /** How long a silent connection is kept. */
  timeoutMs: v.optional(v.pipe(Count, v.minValue(100)), 15_000),
  /** The dialler's pid, if it runs on the same machine. */
  pid: v.optional(Count),
  pidNamespace: v.optional(v.string()),
});
export type Opening = v.InferOutput<typeof Opening>;

/** Sent by a tunnel for a client that died, so that its peer does not take the silence for an outage. */
export const abandon = operation('abandon', v.object({ token: v.string() }), Empty);
