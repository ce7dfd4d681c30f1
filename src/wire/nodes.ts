// One name may lead to several machines that share a home, as with a cluster's login nodes.
import * as v from 'valibot';
import { codeOf, HawserError } from '../errors';
import { operation } from './calls';

/** The name of a machine's directory in the shared home. */
export const NodeId = v.pipe(v.string(), v.regex(/^@[\w.-]{1,255}$/));
/** Stands for the address that a laptop dialled. Machines that were reached at the same one are nodes of one host. */
export const RouteKey = v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/));

export const NodeState = v.object({
  /** Its host name. */
  name: v.pipe(v.string(), v.regex(/^\w[\w.-]*$/)),
  /** It has running sessions, transfers or forwards. */
  busy: v.boolean(),
  /** Its supervisor has stopped showing signs of life. */
  silent: v.boolean(),
});
export type NodeState = v.InferOutput<typeof NodeState>;

/** What the shared home says about another node. */
export const describeNode = operation(
  'describe-node',
  v.object({ id: NodeId }),
  v.object({ node: v.optional(NodeState) }),
);

const ELSEWHERE = 'elsewhere:';

/** The session is on another node, which the error's code names. */
export function elsewhere(node: string, message: string): HawserError {
  return new HawserError(message, ELSEWHERE + node);
}

export function nodeNamedBy(error: unknown): string | undefined {
  const code = codeOf(error);
  const node = code?.startsWith(ELSEWHERE) ? code.slice(ELSEWHERE.length) : undefined;
  return v.is(NodeId, node) ? node : undefined;
}
