import * as v from 'valibot';
import { operation } from './calls';
import { Count } from './json';
import { SessionId } from './session';

export const MAX_REPORTED_PORTS = 256;

const Listener = v.object({
  port: v.pipe(Count, v.minValue(1), v.maxValue(65_535)),
  /** Where to dial it on the host. */
  address: v.pipe(v.string(), v.regex(/^[\d.:a-f]{2,45}$/)),
});
export type Listener = v.InferOutput<typeof Listener>;

const Listeners = v.pipe(v.array(Listener), v.maxLength(MAX_REPORTED_PORTS));

/** The TCP ports that a session's processes listen on. The supervisor answers once they differ from `known`. */
export const listeners = operation(
  'listeners',
  v.object({ id: SessionId, known: Listeners }),
  v.object({ listeners: Listeners }),
);
