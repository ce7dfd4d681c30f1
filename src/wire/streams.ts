import * as v from 'valibot';
import { operation } from './calls';
import { Count, Empty } from './json';

export const StreamFrame = {
  seek: 0x20,
  data: 0x21,
  ack: 0x22,
  ping: 0x23,
  close: 0x24,
  /** The acceptor's, in answer to the dialler's. */
  abilities: 0x25,
  deflated: 0x26,
} as const;

/** The most that one frame holds of the stream, and so the most that one inflates to. */
export const MAX_DATA_BYTES = 256 * 1024;
export const MAX_SPARE_WIRES = 2;

/** Bits for what a side can take beyond the frames of the first release. */
export const Ability = { inflate: 1, spareWires: 2 } as const;
export const ABILITIES = Ability.inflate | Ability.spareWires;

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
  abilities: v.optional(Count),
  /** The connection that this one replaces still works, and takes the same way. */
  moving: v.optional(v.boolean()),
  /** The connection is to serve beside the stream's usual one, as the spare with this number. */
  spare: v.optional(v.pipe(Count, v.maxValue(MAX_SPARE_WIRES))),
});
export type Opening = v.InferOutput<typeof Opening>;

/** Sent by a tunnel for a client that died, so that its peer does not take the silence for an outage. */
export const abandon = operation('abandon', v.object({ token: v.string() }), Empty);
