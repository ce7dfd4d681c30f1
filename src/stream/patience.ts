/** A shorter outage shows nothing. */
export const GRACE_MS = 1000;

/** How long an answer may take before the link is in doubt. */
export function patienceMs(roundTripMs = 0): number {
  return Math.max(GRACE_MS, 4 * roundTripMs);
}
