import type { SshConfig } from './config';

export type Variables = Readonly<Record<string, string>>;

function patternOf(glob: string): RegExp {
  const source = glob
    .replace(/[^\w*?]/g, '\\$&')
    .replaceAll('*', '.*')
    .replaceAll('?', '.');
  return new RegExp(`^${source}$`);
}

/** What SetEnv assigns. */
export function setVariables(config: SshConfig): Variables {
  return Object.fromEntries(
    config.all('setenv').map((pair) => [pair.slice(0, pair.indexOf('=')), pair.slice(pair.indexOf('=') + 1)]),
  );
}

/** The variables that ssh, run with `callerEnv`, would offer the server. Its AcceptEnv decides which it takes. */
export function sentVariables(config: SshConfig, callerEnv: Variables): Variables {
  const patterns = config.all('sendenv').map(patternOf);
  const sent = Object.entries(callerEnv).filter(([name]) => patterns.some((pattern) => pattern.test(name)));
  return { ...Object.fromEntries(sent), ...setVariables(config) };
}
