import type { Duplex } from 'node:stream';
import type { Endpoint } from '../../src/forward/spec';
import type { Binding } from './agent-protocol';
import type { SshConfig } from './config';
import type { Variables } from './sent-variables';

export interface Question {
  text: string;
  secret: boolean;
}

/** What a login has to say. A `notice` is for everyone, and a `step` for `-v`. A `lasting` one stays on show. */
export type LoginEvent =
  | { kind: 'notice'; text: string; lasting?: boolean }
  | { kind: 'step'; text: string }
  | { kind: 'progress'; text: string; done: number; total: number };

export interface Asking {
  /** Who gets the answer. With it, the answer is given to them again on later attempts until it proves wrong. */
  rememberFor?: string;
  withdrawn?: AbortSignal;
}

/**
 * One try at reaching a host, as the code that makes it sees it. That code says what it waits for, and the attempt
 * decides how long: only a network that has said nothing is hurried, and a person never is.
 */
export interface Attempt {
  /** Aborts when the attempt has failed or is no longer wanted. Whatever it opened must then close. */
  readonly signal: AbortSignal;
  /** The laptop's SSH_AUTH_SOCK. */
  readonly agent: string | undefined;
  /** Someone gave a code, touched a key or followed a link, and would have to again for another login. */
  readonly neededPerson: boolean;
  /** Waits for a server's first word. `limitMs` is ConnectTimeout. Of a user's own command only one may run at a time. */
  connecting(what: string, how?: { limitMs?: number; byCommand?: boolean }): void;
  /** TCP has connected, so the silence may be that of a slow server. */
  connected(): void;
  /** The far side has answered, and its next answer usually comes within `ms`. */
  expect(what: string, ms?: number): void;
  waitForPerson<T>(what: string, work: Promise<T>): Promise<T>;
  /** The login takes a way on which a person may be called on without our seeing it, as by a push to a phone. */
  mayBeAttended(): void;
  /** A line from a server or a command. It may ask something of the user, so no timer runs until the next answer. */
  show(line: string): void;
  ask(question: Question, asking?: Asking): Promise<string>;
  /** The remembered answer was wrong. */
  forget(question: Question, rememberFor: string): void;
  /** The login begins again with the other transport, so a question that comes again does not mean a wrong answer. */
  startOver(): void;
  fail(error: unknown): void;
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
  /** Has the SSH server itself listen there, by its own rules, for as long as `look` takes. Rejects if it will not. */
  whileListening<T>(endpoint: Endpoint, look: (port: number) => Promise<T>): Promise<T>;
  /** What shows an agent which host this is, if the transport got to see it. */
  readonly binding: Binding | undefined;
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
