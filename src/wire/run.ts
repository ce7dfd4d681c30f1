// One command on a host. Its resumable stream carries channels that the courier opens: first the command's stdin,
// stdout and stderr and one for control, in that order, and then one for each connection to the agent.
import * as v from 'valibot';
import { Destination } from '../forward/spec';
import { operation } from './calls';
import { Count, Empty } from './json';
import { Environment, Text } from './session';
import { Opening } from './streams';

/** Linux takes no longer argument. */
export const MAX_COMMAND_BYTES = 128 * 1024 - 1;

export const RunJob = v.variant('kind', [
  /** The user's shell gets `command` with -c. Without one, it reads its commands from stdin. */
  v.object({
    kind: v.literal('command'),
    command: v.optional(Text),
    cwd: v.optional(Text),
    env: Environment,
    /** On `local`, the caller's own environment stands in for a login's. */
    callerEnv: v.optional(Environment),
    agent: v.boolean(),
  }),
  /** As `ssh -W`: stdin and stdout are a connection. */
  v.object({ kind: v.literal('connection'), to: Destination }),
]);
export type RunJob = v.InferOutput<typeof RunJob>;

export const run = operation('run', v.object({ ...Opening.entries, job: RunJob }), Empty);

/** Frames on the control channel, each with JSON. */
export const ControlFrame = { signal: 0x50, ending: 0x51 } as const;

export const RunSignal = v.picklist(['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGKILL']);
export type RunSignal = v.InferOutput<typeof RunSignal>;

/** Exactly one of them is set. `error` means that nothing was started. */
export const RunEnding = v.object({
  code: v.optional(Count),
  signal: v.optional(v.pipe(v.string(), v.regex(/^SIG[A-Z\d]{1,12}$/))),
  error: v.optional(v.string()),
});
export type RunEnding = v.InferOutput<typeof RunEnding>;
