/**
 * Codes cross the wire, so a newer peer may send others.
 *
 * - `usage`: the command line or config is wrong.
 * - `unreachable`, `login`, `host-key`, `host-setup`: SSH or the installation on the host failed.
 * - `lost`: a connection broke, and trying again may work.
 * - `gone`: nothing listens on the socket.
 * - `expired`: the peer no longer knows this resumable stream.
 * - `protocol`: the peer sent something malformed or over a limit.
 */
export type ErrorCode =
  | 'failed'
  | 'usage'
  | 'unreachable'
  | 'login'
  | 'host-key'
  | 'host-setup'
  | 'disconnected'
  | 'lost'
  | 'gone'
  | 'expired'
  | 'protocol'
  | 'unsupported'
  | 'refused'
  | 'unknown-session'
  | 'exists'
  | 'name-taken'
  | (string & {});

/** A failure whose message is one line for the user: what failed, where, and what to do. */
export class HawserError extends Error {
  constructor(
    message: string,
    readonly code: ErrorCode = 'failed',
  ) {
    super(message);
  }
}

/** A signal ended the command, and it exits as a shell would report that. */
export class Interrupted extends HawserError {
  constructor(
    message: string,
    readonly exitCode: number,
  ) {
    super(message);
  }
}

/** The code of a HawserError or of a system error. */
export function codeOf(error: unknown): string | undefined {
  return typeof error === 'object' && error !== null && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}

const SYSTEM_CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  EADDRINUSE: 'the address is already in use',
  EADDRNOTAVAIL: 'this machine does not have that address',
  EAI_AGAIN: 'the name could not be resolved',
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'it already exists',
  EHOSTUNREACH: 'no route to host',
  EISDIR: 'it is a directory',
  ELOOP: 'it is a symbolic link',
  ENAMETOOLONG: 'the name is too long',
  ENETUNREACH: 'the network is unreachable',
  ENOENT: 'no such file or directory',
  ENOSPC: 'no space left on the disk',
  ENOTDIR: 'not a directory',
  ENOTFOUND: 'no such host name',
  EPERM: 'operation not permitted',
  EPIPE: 'broken pipe',
  EROFS: 'the file system is read-only',
  ETIMEDOUT: 'timed out',
};

/** Why something failed, in words that fit after a colon. */
export function causeOf(error: unknown): string {
  return SYSTEM_CAUSES[codeOf(error) ?? ''] ?? (error instanceof Error ? error.message : String(error));
}

export function exitCodeOf(error: unknown): number {
  // Each command is a bundle with its own copy of these classes, so errors are told by their fields.
  if (error instanceof Error && 'exitCode' in error && typeof error.exitCode === 'number') return error.exitCode;
  const code = codeOf(error) ?? '';
  if (code === 'usage') return 2;
  return ['unreachable', 'login', 'host-key', 'host-setup'].includes(code) ? 255 : 1;
}

/** For work whose failure has an obvious fallback, such as reading a file that may be absent. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

export function ignore(): void {}
