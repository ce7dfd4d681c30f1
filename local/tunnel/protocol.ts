// What clients and their tunnel say to each other.
import * as v from 'valibot';
import { TRANSPORTS } from '../../src/config/limits';
import { Forward } from '../../src/forward/spec';
import { DialMode } from '../../src/host/dial-mode';
import { Build } from '../../src/state/build';
import { LOG_LEVELS } from '../../src/state/log';
import { operation } from '../../src/wire/calls';
import { Count, Empty } from '../../src/wire/json';
import { NodeId } from '../../src/wire/nodes';
import { SocketName } from '../../src/wire/supervisor';

/** The variable in which a tunnel's children find its socket, and those of the tunnels that it serves in turn. */
export const STARTED_BY = 'HAWSER_STARTED_BY';

export const TunnelSpec = v.object({
  name: v.string(),
  destination: v.string(),
  sshOptions: v.array(v.string()),
  sshConfig: v.optional(v.string()),
  transport: v.picklist(TRANSPORTS),
  socksProxy: v.optional(v.string()),
  noServerStart: v.boolean(),
  maxConnections: v.optional(Count, 1),
  heartbeat: v.object({ intervalMs: v.number(), timeoutMs: v.number() }),
  forwards: v.array(Forward),
  logLevel: v.picklist(LOG_LEVELS),
  logFile: v.optional(v.string()),
  /** The one node of the host that this tunnel is for. */
  node: v.optional(NodeId),
});
export type TunnelSpec = v.InferOutput<typeof TunnelSpec>;

export type { Question } from '../ssh/connection';

export const TunnelEvent = v.variant('kind', [
  /** Lets a client start the same tunnel again if this one dies. */
  v.object({ kind: v.literal('spec'), spec: TunnelSpec }),
  v.object({ kind: v.literal('question'), id: Count, text: v.string(), secret: v.boolean() }),
  v.object({ kind: v.literal('withdrawn'), id: Count }),
  v.object({ kind: v.literal('notice'), text: v.string(), lasting: v.optional(v.boolean()) }),
  v.object({ kind: v.literal('step'), text: v.string() }),
  v.object({ kind: v.literal('progress'), text: v.string(), done: Count, total: Count }),
  /**
   * Why the host cannot be reached. A `refused` login is tried again only when someone asks. What a
   * ProxyCommand said as it failed is `byCommand`, and may need the user to act.
   */
  v.object({ kind: v.literal('trouble'), text: v.string(), refused: v.boolean(), byCommand: v.optional(v.boolean()) }),
]);
export type TunnelEvent = v.InferOutput<typeof TunnelEvent>;

const StreamOwner = v.object({
  pid: Count,
  pidNamespace: v.optional(v.string()),
  token: v.string(),
  /** Where the stream ends, if the dialled socket only leads on to it. */
  socket: v.optional(SocketName),
});
export type StreamOwner = v.InferOutput<typeof StreamOwner>;

/** Turns the connection into one to a socket on the host. */
export const dial = operation(
  'dial',
  v.object({
    socket: SocketName,
    mode: DialMode,
    /** The caller can put questions to the user. */
    interactive: v.boolean(),
    build: Build,
    agent: v.optional(v.string()),
    /** The resumable stream to give up if the process dies. */
    owner: v.optional(StreamOwner),
  }),
  Empty,
);

/** The same over a spare SSH connection, which is opened if it may be. Fails with `refused` if not. */
export const dialSpare = operation(
  'dial-spare',
  v.object({ socket: SocketName, spare: v.pipe(Count, v.minValue(1)) }),
  Empty,
);

export const answer = operation('answer', v.object({ id: Count, text: v.optional(v.string()) }), Empty);

/** From the system's ssh, through SSH_ASKPASS. */
export const askpass = operation(
  'askpass',
  v.object({ text: v.string(), hint: v.optional(v.string()), login: v.optional(v.string()) }),
  v.object({ text: v.string() }),
);

/** Someone is waiting: check the link. With `reconnect`, give it up and log in again. */
export const nudge = operation('nudge', v.object({ reconnect: v.boolean() }), Empty);

export const TunnelStatus = v.object({
  name: v.string(),
  destination: v.string(),
  transport: v.nullable(v.string()),
  /** How sockets are reached: `forwarding` or `exec`. */
  channels: v.nullable(v.string()),
  state: v.string(),
  roundTripMs: v.nullable(v.number()),
  error: v.nullable(v.string()),
  pid: Count,
  version: v.string(),
  socket: v.string(),
  forwards: v.array(v.string()),
  /** The agent that ssh_config names for this host. */
  agent: v.nullable(v.string()),
  /** Why this transport was taken, and the keywords of ssh_config that have no effect with it. */
  because: v.optional(v.nullable(v.string()), null),
  unhonoured: v.optional(v.array(v.string()), []),
});
export type TunnelStatus = v.InferOutput<typeof TunnelStatus>;

export const status = operation('status', Empty, TunnelStatus);

/** What shows an agent which host it is lent to, if the transport got to see it. */
export const binding = operation(
  'binding',
  Empty,
  v.object({ binding: v.optional(v.object({ hostKey: v.string(), sessionId: v.string(), signature: v.string() })) }),
);

/** Adds standing forwards, and answers once each has been tried. */
export const stand = operation(
  'stand',
  v.object({ forwards: v.array(Forward) }),
  v.object({ problems: v.array(v.string()) }),
);

/** Starts forwards that last until they are cancelled or the host is disconnected. Fails if any cannot be started. */
export const detachForwards = operation(
  'detach-forwards',
  v.object({ forwards: v.array(Forward), cancel: v.boolean() }),
  v.object({ descriptions: v.array(v.string()) }),
);

export const stop = operation('stop', Empty, Empty);
