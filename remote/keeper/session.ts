import type { Notice } from '../../src/wire/report';
import type { SessionStatus } from '../../src/wire/session';
import type { Audience } from './audience';
import type { Input } from './input';
import type { Output } from './output';

export interface Wanted {
  idle?: boolean;
  blocked?: boolean;
  done?: boolean;
}

/** What a keeper serves: a running program, or what an ended one left behind. */
export interface Session {
  readonly output: Output;
  readonly input: Input;
  readonly audience: Audience;
  /** Resolves once nothing would be lost if the keeper left. The value is how long it should stay all the same. */
  readonly mayExit: Promise<number>;
  /** Clients that are away have yet to see the last output, and the disk does not have it. */
  readonly holdsLastOutput: boolean;
  status(): SessionStatus;
  /** A script has typed into the session, or has asked for its screen or its ending. */
  usedByScript(): void;
  /** Resolves with the status at the moment when the session has ended or is as wanted. */
  until(wanted: Wanted, signal: AbortSignal): Promise<SessionStatus>;
  notices(): Notice[];
  rename(name: string): void;
  kill(): Promise<void>;
  /** The host is going down. Saves what a restore needs, and ends the program without ending the session. */
  shutDown(): Promise<void>;
  /** Puts back files that were deleted. */
  maintain(): void;
}

/** After an end that nobody saw, a script is likely to ask for the status or the screen next. */
export const AFTERLIFE_MS = 5000;
