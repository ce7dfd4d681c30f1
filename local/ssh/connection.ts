import type { Duplex } from 'node:stream';
import type { SshConfig } from './config';
import type { Variables } from './sent-variables';

export interface Question {
  text: string;
  secret: boolean;
}

/** What a login has to say. A `notice` is for everyone, and a `step` for `-v`. */
export type LoginEvent =
  { kind: 'notice' | 'step'; text: string } | { kind: 'progress'; text: string; done: number; total: number };

/** One try at reaching a host, as the code that makes it sees it. */
export interface Attempt {
  /** Aborts when the attempt has failed or is no longer wanted. Whatever it opened must then close. */
  readonly signal: AbortSignal;
  /** The laptop's SSH_AUTH_SOCK. */
  readonly agent: string | undefined;
  /** How long the server may take to say its first word. */
  reachMs: number;
  /** The attempt fails unless `expect` is called again, or it is complete, within `ms`. */
  expect(what: string, ms: number): void;
  /** The server has answered, so starting over would gain nothing. */
  reached(): void;
  /** With `remember`, the answer is given again on later attempts until it proves wrong. */
  ask(question: Question, remember?: boolean): Promise<string>;
  tell(event: LoginEvent): void;
}

/** A remote /bin/sh. */
export interface Shell {
  stream: Duplex;
  /** Why it ended early. */
  failure(): Promise<Error | undefined>;
}

/** A logged-in way to a host. */
export interface Connection {
  readonly transport: 'ssh2' | 'openssh';
  /** Whether it can start another shell without logging in again. */
  readonly reusable: boolean;
  shell(attempt: Attempt): Promise<Shell>;
  /** Runs a command on a new channel of this login, as `ssh HOST COMMAND` run with `callerEnv` would. Never logs in. */
  exec(command: string, config: SshConfig, callerEnv: Variables): Promise<Shell>;
  /** A channel to a Unix socket on the host, where transport and server can do that. */
  socket?(path: string): Promise<Duplex>;
  /** Grows with every byte from the host. */
  readonly bytesHeard: number;
  close(): void;
}

/** This one line means the same in every login shell. */
export const SHELL_COMMAND = 'exec /bin/sh';

/** A password stays good, and may be remembered. A one-time code does not. */
export function isLastingSecret(prompt: string): boolean {
  return (
    /pass(word|phrase)/i.test(prompt) &&
    (/passphrase for|'s password:/i.test(prompt) || !/one.?time|otp|code|token|new|verif/i.test(prompt))
  );
}
