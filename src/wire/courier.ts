// A courier is the host's end of one transfer or one set of forwards. A `send` or `receive` that waits
// inside a session answers `describe` and `transfer` in the same way.
import * as v from 'valibot';
import { Endpoint } from '../forward/spec';
import { operation } from './calls';
import { Count, Empty } from './json';
import { Opening } from './streams';
import { Offer } from './supervisor';

/** Opens a resumable stream of channels, on which `connect`, `listen`, `place` and `arrival` are called. */
export const ports = operation('ports', Opening, Empty);

/** The channel then leads to that endpoint of the host. */
export const connect = operation('connect', v.object({ endpoint: Endpoint }), Empty);

/** Fails if the host could never reach that endpoint. */
export const check = operation('check', v.object({ endpoint: Endpoint }), Empty);

/** The host listens for as long as the channel is open. */
export const listen = operation(
  'listen',
  v.object({ id: Count, endpoint: Endpoint }),
  v.object({ endpoint: Endpoint }),
);

/** From the host: the channel then carries a connection that listener `id` accepted. */
export const arrival = operation('arrival', v.object({ id: Count }), Empty);

export const MAX_PLACED_BYTES = 512 * 1024;

/** Writes a small private file at a path under the host's home. A different file there is kept as `backup`. */
export const place = operation(
  'place',
  v.object({ path: v.string(), base64: v.string() }),
  v.object({ backup: v.optional(v.string()) }),
);

/**
 * Asks a courier to end, or with `endpoint` only to stop listening there, if its laptop has been away for `awayMs`.
 * Without `awayMs` it ends in any case. The answer names a courier that does.
 */
export const release = operation(
  'release',
  v.object({ endpoint: v.optional(Endpoint), awayMs: v.optional(Count), dryRun: v.optional(v.boolean(), false) }),
  v.object({ released: v.optional(v.string()) }),
);

export const Job = v.variant('kind', [
  v.object({ kind: v.literal('partner') }),
  v.object({ kind: v.literal('receive'), directory: v.string(), overwrite: v.boolean() }),
  v.object({ kind: v.literal('send'), path: v.string(), recursive: v.boolean(), name: v.string() }),
]);
export type Job = v.InferOutput<typeof Job>;

/** Opens a resumable stream of transfer frames. With `totals`, a sender counts its files for a progress bar. */
export const transfer = operation(
  'transfer',
  v.object({ ...Opening.entries, job: Job, totals: v.boolean() }),
  v.object({ totals: v.boolean() }),
);

export const describe = operation('describe', Empty, v.object({ offer: v.optional(Offer) }));
