import type { Duplex } from 'node:stream';
import type { DialMode } from './dial-mode';
import type { Presenter } from './presenter';

export interface DialOptions {
  mode: DialMode;
  presenter: Presenter;
  signal?: AbortSignal;
  /** The resumable stream that the connection is for, and the socket at which it ends. */
  stream?: { token: string; socket?: string };
}

/** What a host gets from the calling process in place of a login's, where it can: on the same machine. */
export interface Inheritance {
  cwd: string | undefined;
  env: Record<string, string>;
  pid: number;
  pidNamespace: string | undefined;
}

/** Gives byte streams to a host's sockets. Nothing above knows whether SSH is involved. */
export interface Dialer {
  dial(socket: string, options: DialOptions): Promise<Duplex>;
  /** The same over the spare connection with that number. It never troubles a person, and may be refused. */
  dialSpare?(socket: string, spare: number, signal: AbortSignal): Promise<Duplex>;
  /** Has the link checked, or with `reconnect` replaced. */
  nudge(reconnect: boolean): void;
  /** Has a starter with this ticket run in a fresh login, and may give a warning. Rejects if none can be. */
  runStarter?(ticket: string, forCourier: boolean): Promise<string | undefined>;
  /** Dials that node of the host from now on. False if it does so already. */
  moveTo?(node: string): boolean;
  readonly inheritance?: Inheritance;
}
