// Readers of option values.
import { InvalidArgumentError } from 'commander';
import { causeOf } from '../src/errors';
import { parseBytes, parseDuration } from '../src/text/units';

export const SHELLS = ['bash', 'zsh', 'fish', 'elvish', 'powershell'] as const;

function invalid(expected: string): never {
  throw new InvalidArgumentError(`It must be ${expected}.`);
}

export function whole(min: number, max: number): (text: string) => number {
  return (text) =>
    /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max
      ? Number(text)
      : invalid(`a whole number from ${min} to ${max}`);
}

export function bytes(min: number, max: number): (text: string) => number {
  return (text) => {
    const count = parseBytes(text) ?? -1;
    return count >= min && count <= max ? count : invalid(`from ${min} to ${max} bytes, as in 65536 or 4M`);
  };
}

const MAX_DURATION_MS = 3650 * 86_400_000;

/** In milliseconds. */
export function duration(text: string): number {
  const ms = parseDuration(text) ?? Number.POSITIVE_INFINITY;
  return ms <= MAX_DURATION_MS
    ? Math.round(ms)
    : invalid('seconds, or a time like 500ms, 10m, 1h30m or 2d, up to ten years');
}

export function seconds(text: string): number {
  return duration(text) / 1000;
}

export function several(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function variable(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([A-Za-z_]\w*)=(.*)$/s.exec(text) ?? [];
  return name ? { ...earlier, [name]: value ?? '' } : invalid('NAME=VALUE');
}

/** How many restarts are allowed. */
export function restartPolicy(text: string): number {
  if (text === 'no' || text === 'never') return 0;
  const match =
    /^on-failure(?::(\d{1,9}))?$/.exec(text) ?? invalid('on-failure, or on-failure:N for at most N restarts');
  return Number(match[1] ?? Number.MAX_SAFE_INTEGER);
}

/** Keeps the text, once `read` has accepted it. */
export function checked(read: (text: string) => unknown): (text: string) => string {
  return (text) => {
    try {
      read(text);
      return text;
    } catch (error) {
      throw new InvalidArgumentError(causeOf(error));
    }
  };
}

/** For an option whose earlier value must not be dropped without a word. */
export function once(text: string, earlier: string | undefined): string {
  return earlier === undefined ? text : invalid('given only once');
}
