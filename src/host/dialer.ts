import type { Duplex } from 'node:stream';
import type { DialMode } from './dial-mode';

export interface DialOptions {
  mode: DialMode;
  signal?: AbortSignal;
  /** The resumable stream that the connection is for. */
  token?: string;
}

/** Gives byte streams to a host's sockets. Nothing above knows whether SSH is involved. */
export interface Dialer {
  dial(socket: string, options: DialOptions): Promise<Duplex>;
  /** Has the link checked, or with `reconnect` replaced. */
  nudge(reconnect: boolean): void;
  /** Has a starter with this ticket run in a fresh login. Rejects if none can be. */
  runStarter?(ticket: string): Promise<unknown>;
  /** Shows the user what the host is busy with. */
  notify?(text: string): void;
  /** Dials that node of the host from now on. False if it does so already. */
  moveTo?(node: string): boolean;
  /** Where a relative path starts, if not at the host's home. */
  readonly cwd?: string;
  /** The host is this machine. */
  readonly local?: boolean;
}
