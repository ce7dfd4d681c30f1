/** How a program ends on SIGHUP and on SIGTERM. */
export const SHUTDOWN_CODES = [129, 143];

/** A keeper of the first release took a shutdown for the session's end, so `hawser restore` takes those too. */
export function endedByShutdown(version: string, code: number | null | undefined): boolean {
  return version === '0.1.0' && SHUTDOWN_CODES.includes(code ?? 0);
}
