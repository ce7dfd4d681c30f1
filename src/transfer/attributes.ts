// The modes and times of what arrives.
import type { Item } from './messages';

export const SETGID = 0o2000;

/** Node reads a negative number as "now", but takes any time as text. */
export function seconds(ms: number): string {
  return (ms / 1000 + 5e-7).toFixed(7);
}

/** A directory keeps its setgid and sticky bits. A file never runs as its owner or group. */
export function modeOf({ kind, mode }: Pick<Item, 'kind' | 'mode'>): number {
  return mode & (kind === 'directory' ? 0o3777 : 0o777);
}

/** The failure for something that was here before, and would have to be opened wider than it is. */
export function notWidened(had: number, wanted: number, remedy: string): Error | undefined {
  if ((wanted & ~had) === 0) return undefined;
  const [here, there] = [had, wanted].map((mode) => (mode & 0o7777).toString(8));
  return new Error(`it is here already with mode ${here}, which was not opened up to ${there}; ${remedy}`);
}
