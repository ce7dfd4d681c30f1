// Choices and bounds that the command line, the config and the wire share. Nothing is imported here, so
// that reading them costs `--help` no start-up time.

export const TRANSPORTS = ['auto', 'ssh2', 'openssh'] as const;
export const CLASSIFIERS = ['none', 'simple', 'claude'] as const;
export const RING_BYTES = { min: 1024, max: 1024 ** 3 };
export const MAX_HISTORY_LINES = 1_000_000;
export const MAX_COLS = 2000;
export const MAX_ROWS = 1000;
export const PREDICTIONS = ['adaptive', 'always', 'never'] as const;
