import type { Forward } from '../../src/forward/spec';
import type { Dialer } from '../../src/host/dialer';
import type { Host as AnyHost } from '../../src/host/host';
import type { Binding } from '../ssh/agent-protocol';
import type { LoginSpec } from '../ssh/destination';
import type { TunnelStatus } from '../tunnel/protocol';

/** What the core may ask of the way to a host. Each question has an answer for `local` too. */
export interface HostDialer extends Dialer {
  /** How the host is logged in to, if it is. */
  readonly login: LoginSpec | undefined;
  /** The host's loopback ports are the laptop's own. */
  readonly sharesPorts: boolean;
  /** There is no session, and no need to start anything to learn that. */
  readonly knownEmpty: boolean;
  /** Whether hawser already runs for this host. */
  isRunning(): Promise<boolean>;
  status(ms?: number): Promise<TunnelStatus | undefined>;
  /** What tells an agent that a request comes from this host. */
  binding(): Promise<Binding | undefined>;
  /** Notes whether there are sessions, for a later `ls` that cannot ask. */
  rememberSessions(any: boolean): void;
  /** Has forwards kept up for as long as the host is connected. Resolves with what is wrong. */
  addStandingForwards(forwards: Forward[]): Promise<string[]>;
  /** Leaves forwards running without this process, or with `cancel` stops such ones. Resolves with their descriptions. */
  detachForwards(forwards: Forward[], cancel: boolean): Promise<string[]>;
}

export type Host = AnyHost<HostDialer>;
