import * as v from 'valibot';
import { Build } from '../state/build';
import { operation } from './calls';
import { Count, Empty } from './json';
import { Ticket } from './login';
import { NodeId, RouteKey } from './nodes';
import { SessionId, SessionName, SessionRequest, SessionStatus, ShownIn } from './session';

export const SUPERVISOR_SOCKET = 'ctl.sock';
/** A socket in the host's socket directory. Nothing else can be dialled. */
export const SocketName = v.pipe(v.string(), v.regex(/^[\w-]{1,24}\.sock$/));

export const Identity = v.object({
  build: Build,
  pid: Count,
  capabilities: v.array(v.string()),
  socketDir: v.string(),
  /** The directory lies in the user's own state, so no other user can ever come to own its path. */
  stable: v.boolean(),
  warnings: v.array(v.string()),
  /** The script that runs a starter. */
  starter: v.optional(v.string()),
  node: v.optional(NodeId),
});
export type Identity = v.InferOutput<typeof Identity>;

export const hello = operation('hello', Empty, Identity);

/** Like `hello`, and the connection then carries channels, each a new connection to the supervisor. */
export const carry = operation('carry', v.object({ route: v.optional(RouteKey) }), Identity);

/** Turns the connection into one to another socket of the host. */
export const reach = operation('reach', v.object({ socket: SocketName }), Empty);

export const list = operation('list', Empty, v.object({ sessions: v.array(SessionStatus) }));

export const Found = v.object({
  id: SessionId,
  name: SessionName,
  ended: v.optional(v.boolean()),
  /** Someone has already been given the ending. */
  seen: v.optional(v.boolean()),
  /** The session counts on `hawser airgap` for its internet. */
  airgap: v.optional(v.boolean()),
  warnings: v.array(v.string()),
});
export type Found = v.InferOutput<typeof Found>;

/** With this, the connection goes on to the keeper after the reply, which saves a client two round trips. */
const Entry = v.object({
  /** The session becomes the one last attached. */
  attaching: v.boolean(),
  /** The session that the client runs in, which it must not enter. */
  from: v.optional(v.string()),
  /** Every session in which the client's output ends up. To enter one would close a circle. */
  shownIn: v.optional(ShownIn),
});
export type Entry = v.InferOutput<typeof Entry>;

/**
 * With `reuse`, a living session of that name is found instead of being an error, and a lost one is restored
 * unless a command is given. With `spareEnded`, an ended
 * one is found instead of being replaced, so that the client can show it first.
 */
export const create = operation(
  'create',
  v.object({
    session: SessionRequest,
    reuse: v.boolean(),
    spareEnded: v.optional(v.boolean(), false),
    /** Given by `hawser restore`: whether the session runs the command that it was created with. */
    rerun: v.optional(v.boolean()),
    enter: v.optional(Entry),
    ticket: v.optional(Ticket),
  }),
  Found,
);

/** Names a session, or asks for the one last attached with `-`. */
const Wanted = v.union([v.object({ id: SessionId }), v.object({ name: v.string() })]);
export type Wanted = v.InferOutput<typeof Wanted>;

/** Finds a session and makes sure that its socket answers, even if it has ended. */
export const find = operation('find', v.object({ session: Wanted, enter: v.optional(Entry) }), Found);

export const status = operation('status', v.object({ session: Wanted }), SessionStatus);
export const rename = operation('rename', v.object({ id: SessionId, name: SessionName }), Empty);
export const kill = operation('kill', v.object({ id: SessionId }), v.object({ remaining: v.optional(Count) }));

/** Stops the supervisor, or only the one with that `pid`. Sessions end with it only if `sessions` is true. */
export const stop = operation('stop', v.object({ sessions: v.boolean(), pid: v.optional(Count) }), Empty);

/** Starts a courier: the host's end of one transfer or one set of forwards. */
export const courier = operation('courier', v.object({ ticket: v.optional(Ticket) }), v.object({ socket: SocketName }));

/** Starts a courier at a socket that the client has chosen, unless one is there, and joins the connection to it. */
export const enterCourier = operation(
  'enter-courier',
  v.object({ socket: v.pipe(v.string(), v.regex(/^courier-[0-9a-f]{12}\.sock$/)), ticket: v.optional(Ticket) }),
  v.object({ warnings: v.array(v.string()) }),
);

export const Offer = v.object({
  socket: SocketName,
  /** What the command inside the session does. */
  role: v.picklist(['send', 'receive']),
  session: v.string(),
  summary: v.string(),
});
export type Offer = v.InferOutput<typeof Offer>;

/** The `send` and `receive` commands that wait for a partner. */
export const offers = operation('offers', Empty, v.object({ offers: v.array(Offer) }));

export const Finding = v.object({
  check: v.string(),
  level: v.picklist(['ok', 'warning', 'error']),
  detail: v.string(),
  fix: v.optional(v.string()),
});
export type Finding = v.InferOutput<typeof Finding>;

export const examine = operation('examine', Empty, v.object({ findings: v.array(Finding) }));

export const Leftover = v.object({ kind: v.string(), name: v.string() });
export type Leftover = v.InferOutput<typeof Leftover>;

/** `endedMs` is the age for ended sessions, where that differs. */
export const clean = operation(
  'clean',
  v.object({ olderThanMs: Count, endedMs: v.optional(Count), force: v.boolean() }),
  v.object({ leftovers: v.array(Leftover) }),
);

/** Answers only when the supervisor has been told to stop with its sessions, so that tunnels do not start it again. */
export const farewell = operation('farewell', Empty, Empty);
