import { CONNECT_KEYS, type Key, SESSION_KEYS, spelling } from './keys';

const EXAMPLES: Record<string, string> = {
  sessionEnvVar: 'MY_SESSION',
  logFile: '~/hawser.log',
  socksProxy: 'socks5://localhost:1080',
};

function entries(keys: Record<string, Key<unknown>>): string {
  return Object.entries(keys)
    .filter(([name]) => name !== 'destination')
    .map(
      ([name, { about, fallback }]) =>
        `## ${about}\n# ${spelling(name)} = ${JSON.stringify(fallback ?? EXAMPLES[name])}\n`,
    )
    .join('\n');
}

/** A config file that changes nothing until a line is uncommented. */
export function configTemplate(): string {
  return `## hawser's config. A flag beats [host.NAME], which beats [defaults].

[defaults]

${entries(SESSION_KEYS)}
[defaults.connect]

${entries(CONNECT_KEYS)}
## Every key above can be set for one host, or for a pattern such as [host."dev*"].
# [host.devbox]
# forward-agent = false

# [host.devbox.connect]
# destination = "me@devbox.example.com"
`;
}
