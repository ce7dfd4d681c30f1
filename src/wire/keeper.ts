import * as v from 'valibot';
import { operation } from './calls';
import { Count, Empty } from './json';
import { SessionName, SessionStatus, ShownIn } from './session';
import { Opening } from './streams';
import { Size } from './terminal';

/** Opens a resumable stream of terminal frames. */
export const attach = operation(
  'attach',
  v.object({
    ...Opening.entries,
    /**
     * A `terminal` types, sizes the session and answers queries. A `watcher` is a read-only terminal.
     * A `reader` is a program that only follows output, and a `typist` one that only types.
     */
    role: v.picklist(['terminal', 'watcher', 'reader', 'typist']),
    /** Where output starts: at a byte's number, with the whole ring, or now, after one kind of painting. */
    start: v.union([Count, v.picklist(['ring', 'history', 'screen', 'modes'])]),
    /** Given by a client that shows output on a terminal. */
    size: v.optional(Size),
    /** After a gap, go on with the ring's bytes instead of a painting. */
    raw: v.optional(v.boolean(), false),
    force: v.optional(v.boolean(), false),
    /** Ties a terminal to its `services` stream. */
    client: v.optional(v.string()),
    /** The sessions in which this client's output ends up. */
    shownIn: v.optional(ShownIn),
  }),
  v.object({
    capabilities: v.array(v.string()),
    bracketedPaste: v.optional(v.boolean()),
    cursorKeys: v.optional(v.boolean()),
  }),
);

/** Opens a resumable stream on which the keeper passes requests to the laptop, one channel each. */
export const services = operation('services', v.object({ ...Opening.entries, client: v.string() }), Empty);

export const status = operation('status', Empty, SessionStatus);

/** The text follows the reply on the same connection, because it may be larger than a frame. */
export const capture = operation(
  'capture',
  v.object({
    lines: v.optional(Count),
    ansi: v.optional(v.boolean(), false),
    /** A glance, which does not count as having seen an ending. */
    preview: v.optional(v.boolean()),
  }),
  v.object({ bytes: Count }),
);

/** Answers once the session has ended or, if asked for, is idle. */
export const wait = operation('wait', v.object({ idle: v.optional(v.boolean(), false) }), SessionStatus);

/** Like `wait`, and also answers when the program reports that it is `blocked`, or is `done` or has failed. */
export const waitForReport = operation(
  'wait-for-report',
  v.object({ idle: v.boolean(), blocked: v.boolean(), done: v.boolean() }),
  SessionStatus,
);

/** Like `services`, from a laptop that has no terminal here and serves only the agent. */
export const lendAgent = operation('lend-agent', Opening, Empty);

/** This session and all that show its output, however indirectly. `known` ones have been asked already. */
export const shownIn = operation('shown-in', v.object({ known: ShownIn }), v.object({ ids: ShownIn }));

export const rename = operation('rename', v.object({ name: SessionName }), Empty);

/** Ends the session. The answer comes when its processes are gone, and says if a client has yet to see that. */
export const kill = operation('kill', Empty, v.object({ awaited: v.boolean() }));

/** From inside the session: turns the connection into one to the client that last typed. */
export const laptop = operation('laptop', Empty, Empty);

/** Tells the keeper of an ended session to leave as soon as its clients have. */
export const dismiss = operation('dismiss', Empty, Empty);

/** Detaches every client. */
export const detach = operation('detach', Empty, Empty);

/** The number of the byte at which the ring's last `lines` lines begin. */
export const lastLines = operation('last-lines', v.object({ lines: Count }), v.object({ offset: Count }));
