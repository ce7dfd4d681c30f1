import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

export function xdgHome(variable: string, fallback: string): string {
  const value = process.env[variable];
  return value && isAbsolute(value) ? value : join(homedir(), fallback);
}

export function stateRoot(): string {
  return join(xdgHome('XDG_STATE_HOME', '.local/state'), 'hawser');
}
