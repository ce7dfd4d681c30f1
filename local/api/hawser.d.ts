// The library's public types. The build ships this file as it is.

export type ErrorCode =
  /** An argument or the config is wrong. */
  | 'usage'
  /** The host cannot be reached, or has lost a running command. */
  | 'unreachable'
  | 'login'
  | 'host-key'
  /** hawser cannot be installed or started on the host. */
  | 'host-setup'
  /** Someone ran `hawser disconnect`. */
  | 'disconnected'
  | 'unknown-session'
  | 'name-taken'
  /** A port or socket is in use. */
  | 'exists'
  | 'not-found'
  /** The command could not be started, as in a directory that does not exist. */
  | 'not-started'
  /** The session ended before anything matched. */
  | 'no-match'
  | 'timeout'
  /** A signal aborted, or the host was closed. */
  | 'aborted'
  | 'too-large'
  /** Some files failed, and the message names them. The others were copied. */
  | 'incomplete'
  /** The hawser on the host is too old for this. */
  | 'unsupported'
  | 'failed';

/** What every call rejects with. */
export declare class HawserError extends Error {
  readonly code: ErrorCode;
}

export interface Abortable {
  signal?: AbortSignal;
}

export interface ConnectOptions extends Abortable {
  /** hawser's config file, if not the usual one. */
  config?: string;
  /** As `ssh -F`, `-o`, `-l` and `-p`. */
  sshConfig?: string;
  sshOptions?: string[];
  user?: string;
  port?: number;
  /** Whether `run` lends the SSH agent. Without it, ssh_config and the config decide. */
  forwardAgent?: boolean;
  /** Gets what the command line would print on stderr. */
  onNotice?(text: string): void;
  /** Answers a login's question. Without it, a login that needs a person fails. */
  onQuestion?(question: { text: string; secret: boolean }, withdrawn: AbortSignal): Promise<string | undefined>;
}

/** The same fields as `hawser status --json` prints. */
export interface SessionStatus {
  host: string;
  name: string;
  id: string;
  alive: boolean;
  exitCode: number | null;
  state: string;
  stateMs: number;
  idleMs: number;
  ageMs: number;
  pid: number;
  command: string;
  foreground: string;
  cwd: string;
  clients: number;
  cols: number;
  rows: number;
  restarts: number;
  socket: string;
  version: string;
  report: Report | null;
  reportMs?: number;
  /** It has rung or sent a notification, and no terminal has shown it since. */
  attention: boolean;
  agentLent: boolean;
}

/** What a program last said about itself with OSC 7501. */
export interface Report {
  state: 'idle' | 'working' | 'done' | 'blocked' | 'error';
  kind: 'permission' | 'question' | 'auth' | null;
  /** The program's own words. Treat them as untrusted. */
  message: string | null;
  app: string | null;
  progress: number | null;
}

export interface StartOptions extends Abortable {
  name?: string;
  /** A command for the user's shell, or a program and its arguments. Without one, a login shell is started. */
  command?: string | string[];
  cwd?: string;
  env?: Record<string, string>;
  /** Starts in a git worktree of `cwd` for this branch. */
  worktree?: string;
  cols?: number;
  rows?: number;
}

export interface RunOptions extends Abortable {
  cwd?: string;
  env?: Record<string, string>;
  stdin?: string | Uint8Array | AsyncIterable<string | Uint8Array>;
  /** Takes the bytes as they come, and the result's text is then empty. The command waits while a promise is pending. */
  onStdout?(bytes: Uint8Array): unknown;
  onStderr?(bytes: Uint8Array): unknown;
  /** More than this on either output fails with `too-large`. It is 64 MiB unless given. */
  maxBytes?: number;
}

export interface RunResult {
  /** 128 + N if signal N ended it. */
  exitCode: number;
  signal: string | null;
  stdout: string;
  stderr: string;
}

export interface CopyOptions extends Abortable {
  recursive?: boolean;
  exclude?: string[];
  delete?: boolean;
  dryRun?: boolean;
  /** False leaves files that exist as they are. */
  clobber?: boolean;
  fsync?: boolean;
  /** Told of each path that is, or in a dry run would be, copied or deleted. */
  onChange?(action: 'copy' | 'delete', path: string): void;
  /** Called a few times a second. */
  onProgress?(progress: { bytes: number; totalBytes: number | undefined }): void;
}

export interface CopyResult {
  files: number;
  /** Files that were there already. */
  identical: number;
  /** Bytes of content that had to be sent. */
  bytes: number;
}

export interface Forward {
  description: string;
  /** Where it listens, with the port filled in if 0 was asked for. */
  listen: { host?: string; port: number } | { path: string };
  close(): Promise<void>;
}

export interface WaitOptions extends Abortable {
  /** The conditions combine as "or". With none, the session's end is waited for. */
  exit?: boolean;
  idle?: boolean;
  /** As the program reports them. `done` includes a failure. */
  blocked?: boolean;
  done?: boolean;
  match?: string | RegExp;
  /** Only text that is drawn from now on may match. */
  new?: boolean;
  timeoutMs?: number;
}

export interface WaitResult {
  reason: 'exit' | 'idle' | 'match' | 'blocked' | 'done';
  exitCode: number | null;
  /** The line that matched. */
  line?: string;
  /** With `blocked` and `done`. */
  report?: Report;
}

export interface InputOptions extends Abortable {
  /** Pressed after the text, and named as in tmux: `C-c`, `Up`. */
  keys?: string[];
  enter?: boolean;
  /** Then waits for text that is drawn afterwards. */
  match?: string | RegExp;
  timeoutMs?: number;
}

export interface OutputOptions extends Abortable {
  /** Told when output was skipped because the reader fell too far behind. */
  onGap?(bytes: number): void;
}

/** One session, whatever it is renamed to. */
export interface Session {
  readonly id: string;
  readonly name: string;
  status(options?: Abortable): Promise<SessionStatus>;
  input(text: string | Uint8Array, options?: InputOptions): Promise<WaitResult | undefined>;
  capture(options?: Abortable & { lines?: number; ansi?: boolean }): Promise<string>;
  wait(options?: WaitOptions): Promise<WaitResult>;
  /** The raw output that the host still has, and all that follows until the session ends. */
  output(options?: OutputOptions): AsyncIterable<Uint8Array>;
  kill(options?: Abortable): Promise<void>;
}

export interface Host {
  readonly name: string;
  list(options?: Abortable): Promise<SessionStatus[]>;
  /** Starts a session, which goes on after `close`. */
  start(options?: StartOptions): Promise<Session>;
  session(name: string, options?: Abortable): Promise<Session>;
  /** Text is read by the user's shell, as with ssh. The words of an array reach the program as they are. */
  run(command: string | string[], options?: RunOptions): Promise<RunResult>;
  /** As `hawser cp`. `:PATH` is on this host, and `HOST:PATH` on any. */
  copy(sources: string | string[], dest: string, options?: CopyOptions): Promise<CopyResult>;
  /** As `hawser lf`, or with `remote` as `hawser rf`. */
  forward(spec: string | number, options?: Abortable & { remote?: boolean }): Promise<Forward>;
  /** Aborts what is under way and stops the forwards. Sessions and the tunnel go on. */
  close(): Promise<void>;
}

/** `host` is `local`, or anything that the command line takes. */
export declare function connect(host: string, options?: ConnectOptions): Promise<Host>;
