import * as v from 'valibot';
import { CLASSIFIERS, MAX_HISTORY_LINES, RING_BYTES } from '../config/limits';
import { Count } from './json';
import { Report } from './report';
import { Size } from './terminal';

export const NAME_RULE = 'a name is 1 to 64 letters, digits or _ . + @ -, and does not start with . or -';
export const SessionName = v.pipe(v.string(), v.regex(/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.+@-]{0,63}$/u));
/** Chosen by the client, so that a create sent twice makes one session. Files and sockets are named by it. */
export const SessionId = v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/));

export const MAX_SHOWN_IN = 256;
/** The ids of the sessions that some output passes through, nearest first. */
export const ShownIn = v.pipe(v.array(SessionId), v.maxLength(MAX_SHOWN_IN));

/** C strings end at a NUL, so one would silently cut an argument short. */
export const Text = v.pipe(v.string(), v.excludes('\0'));
export const Environment = v.record(v.pipe(Text, v.regex(/^[^=]+$/)), Text);

const Argv = v.pipe(v.array(Text), v.minLength(1));
/** With `loopback`, the proxy also gets what is addressed to localhost. */
const Airgap = v.object({ port: v.pipe(Count, v.maxValue(65_535)), loopback: v.optional(v.boolean()) });

/** What a session was first created with, kept through every restore. Of its variables only the names are here. */
const Origin = v.object({
  argv: v.optional(Argv),
  command: v.optional(Text),
  cwd: v.optional(Text),
  variables: v.array(Text),
  sessionEnvVar: v.optional(Text),
  airgap: v.optional(Airgap),
});

/** How a keeper runs its program. */
export const KeeperSettings = v.object({
  ringBytes: v.optional(v.pipe(Count, v.minValue(RING_BYTES.min), v.maxValue(RING_BYTES.max)), 1024 * 1024),
  historyLines: v.optional(v.pipe(Count, v.maxValue(MAX_HISTORY_LINES)), 10_000),
  classifier: v.optional(v.picklist(CLASSIFIERS), 'simple'),
  idleThresholdMs: v.optional(Count, 3000),
  debounceMs: v.optional(Count, 200),
  killProcessGroup: v.optional(v.boolean(), true),
  lingerMs: v.optional(Count),
  maxTimeMs: v.optional(Count),
  /** How often a failed program is started again. */
  restarts: v.optional(Count, 0),
  onExit: v.optional(Text),
  onIdle: v.optional(Text),
  onBlocked: v.optional(Text),
  /** A laptop is about to lend its agent, so the program's first requests wait for it. */
  awaitsAgent: v.optional(v.boolean()),
  record: v.optional(Text),
  /** A script may ask for the ending, so it stays even if a terminal saw it. */
  keepEnding: v.optional(v.boolean()),
  /** The history is written to disk while the session runs. */
  keepHistory: v.optional(v.boolean()),
  origin: v.optional(Origin),
  /** The lost session that this one follows, what to say about it, and its last command. */
  restored: v.optional(v.object({ id: SessionId, notes: v.array(v.string()), offer: v.optional(v.string()) })),
});
export type KeeperSettings = v.InferOutput<typeof KeeperSettings>;

/** What a client asks for. With neither `argv` nor `command`, the session is a login shell. */
export const SessionRequest = v.object({
  id: SessionId,
  name: v.optional(SessionName),
  argv: v.optional(Argv),
  command: v.optional(Text),
  cwd: v.optional(Text),
  worktree: v.optional(Text),
  size: Size,
  env: v.optional(Environment, {}),
  /** On `local`, the caller's own environment stands in for a login's. */
  callerEnv: v.optional(Environment),
  /** TERM, the locale and the like, as the laptop has them. */
  terminalEnv: v.optional(Environment, {}),
  /** The compiled entry for TERM, in base64. */
  terminfo: v.optional(v.string()),
  sessionEnvVar: v.optional(Text),
  /** The creator is about to attach, so output waits for it. */
  attaching: v.optional(v.boolean(), false),
  airgap: v.optional(Airgap),
  conduct: v.optional(KeeperSettings, {}),
});
export type SessionRequest = v.InferOutput<typeof SessionRequest>;

export const SessionStatus = v.object({
  id: SessionId,
  name: v.string(),
  pid: Count,
  alive: v.boolean(),
  /** A classifier's state, or `dead`, `lost`, `unresponsive` or `elsewhere`. */
  state: v.string(),
  stateMs: Count,
  idleMs: Count,
  ageMs: Count,
  exitCode: v.nullable(v.number()),
  socket: v.string(),
  cwd: v.string(),
  command: v.string(),
  foreground: v.string(),
  clients: Count,
  restarts: Count,
  cols: Count,
  rows: Count,
  version: v.string(),
  report: v.optional(v.nullable(Report), null),
  /** How long the reported state has lasted. */
  reportMs: v.optional(Count),
  /** It has rung or sent a notification, and no terminal has shown it since. */
  attention: v.optional(v.boolean(), false),
  /** A laptop lends it the agent while no terminal is attached. */
  agentLent: v.optional(v.boolean(), false),
  /** The machine that has the session, if that is another node than the one that answered. */
  node: v.optional(v.string()),
});
export type SessionStatus = v.InferOutput<typeof SessionStatus>;

export function wantsAttention({ attention, report }: SessionStatus): boolean {
  return attention || report?.state === 'blocked';
}

export function keeperSocketName(id: string): string {
  return `${id}.sock`;
}
