// Every key of the config file, with its type, its default and the line that explains it in the template.
import * as v from 'valibot';
import { attempt } from '../errors';
import { parseSocksUrl } from '../forward/socks';
import { parseEndpoint, parseForward } from '../forward/spec';
import { LOG_LEVELS } from '../state/log';
import { detachKeyOf, escapeKeyOf } from '../text/keys';
import { parseBytes } from '../text/units';
import type { Schema } from '../wire/json';
import { CLASSIFIERS, MAX_HISTORY_LINES, PREDICTIONS, RING_BYTES, TRANSPORTS } from './limits';

const MAX_SECONDS = 86_400;

export interface Kind<T> {
  schema: Schema<T>;
  /** Ends the sentence "it must be ...". */
  expected: string;
}

export interface Key<T> extends Kind<T> {
  about: string;
  fallback: T | undefined;
}

function parses(read: (text: string) => unknown): v.CheckAction<string, undefined> {
  return v.check((text) => attempt(() => [read(text)]) !== undefined);
}

function choice<const Names extends readonly [string, ...string[]]>(names: Names): Kind<Names[number]> {
  return {
    schema: v.pipe(v.string(), v.toLowerCase(), v.picklist(names)),
    expected: `one of ${names.map((name) => `"${name}"`).join(', ')}`,
  };
}

function whole(min: number, max: number): Kind<number> {
  return {
    schema: v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max)),
    expected: `a whole number from ${min} to ${max}`,
  };
}

function specs(read: (text: string) => unknown, example: string): Kind<string[]> {
  const spec = v.pipe(v.union([v.string(), v.number()]), v.transform(String), parses(read));
  return { schema: v.array(spec), expected: `a list like ${example}` };
}

const flag: Kind<boolean> = { schema: v.boolean(), expected: 'true or false, without quotes' };
const text: Kind<string> = { schema: v.pipe(v.string(), v.minLength(1), v.excludes('\0')), expected: 'text in quotes' };
const seconds: Kind<number> = {
  schema: v.pipe(v.number(), v.minValue(0.1), v.maxValue(MAX_SECONDS)),
  expected: `a number of seconds from 0.1 to ${MAX_SECONDS}`,
};
const variableName = v.pipe(v.string(), v.regex(/^[A-Za-z_]\w*$/));
const forwards = specs((spec) => parseForward('local', spec), '["3000", "8080:db:5432"]');
const portRanges: Kind<[number, number][]> = {
  schema: v.array(
    v.pipe(
      v.union([v.string(), v.number()]),
      v.transform(String),
      v.regex(/^\d+(-\d+)?$/),
      v.transform((range): [number, number] => [Number.parseInt(range, 10), Number(range.split('-').at(-1))]),
      v.check(([from, to]) => from <= to && to <= 65_535),
    ),
  ),
  expected: 'a list like [5432, "9000-9999"]',
};
const ringBytes: Kind<number> = {
  schema: v.pipe(
    v.union([v.number(), v.pipe(v.string(), v.transform(parseBytes))]),
    v.number(),
    v.integer(),
    v.minValue(RING_BYTES.min),
    v.maxValue(RING_BYTES.max),
  ),
  expected: `a number of bytes from ${RING_BYTES.min} to ${RING_BYTES.max}`,
};
const environment: Kind<Record<string, string>> = {
  schema: v.pipe(
    v.unknown(),
    v.check((value) => !Array.isArray(value)),
    v.record(
      variableName,
      v.pipe(v.union([v.string(), v.number(), v.boolean()]), v.transform(String), v.excludes('\0')),
    ),
  ),
  expected: 'a table like { EDITOR = "vim" }',
};

function key<T>(kind: Kind<T>, fallback: NoInfer<T>, about: string): Key<T> & { fallback: T } {
  return { ...kind, fallback, about };
}

function optional<T>(kind: Kind<T>, about: string): Key<T | undefined> {
  return { ...kind, fallback: undefined, about };
}

export const SESSION_KEYS = {
  forwardAgent: key(flag, true, 'Let sessions list and sign with the keys in your SSH agent.'),
  forwardOpen: key(flag, true, 'Let sessions open http and https URLs in your browser.'),
  forwardClipboard: key(flag, true, 'Let sessions write to your clipboard.'),
  forwardPorts: key(flag, true, 'Let sessions ask for forwards with lf and rf.'),
  autoPorts: key(flag, false, 'Bring the ports that a session listens on to the laptop.'),
  ignorePorts: key(portRanges, [], 'Ports of the host that auto-ports leaves alone.'),
  oauthRedirect: key(flag, true, 'Tunnel the loopback port that a login redirects to.'),
  oauthTimeout: key(seconds, 180, 'Seconds that such a port waits for the browser.'),
  oauthTunnelIdleTimeout: key(seconds, 5, 'Seconds that it stays open after the last request.'),
  pasteFiles: key(flag, true, 'Offer to upload files and images that are pasted or dropped.'),
  notify: key(
    choice(['terminal', 'desktop', 'off']),
    'terminal',
    'Where notices of other sessions go: "terminal", "desktop" or "off".',
  ),
  noEscape: key(flag, false, 'Turn the ~ escapes off.'),
  noRedraw: key(flag, false, 'Attach without drawing history and screen.'),
  detachKey: key(
    { schema: v.pipe(v.string(), parses(detachKeyOf)), expected: 'a key like "C-]", or "none"' },
    'none',
    'One key that detaches, such as "C-]".',
  ),
  escapeKey: key(
    { schema: v.pipe(v.string(), parses(escapeKeyOf)), expected: 'a key like "C-^", or "none"' },
    'none',
    'One key that begins an escape anywhere, as Enter and ~ do.',
  ),
  predict: key(
    choice(PREDICTIONS),
    'adaptive',
    'Show keys before the host echoes them: "adaptive", "always" or "never".',
  ),
  statusBar: key(flag, false, 'Keep the last row for a status bar.'),
  heartbeatInterval: key(seconds, 5, 'Seconds between heartbeats.'),
  heartbeatTimeout: key(seconds, 15, 'Seconds of silence after which a connection is dead.'),
  ringBufferSize: key(ringBytes, 1024 * 1024, 'Bytes of output kept for clients that are away.'),
  historyLines: key(whole(0, MAX_HISTORY_LINES), 10_000, 'Lines of history that a new client gets.'),
  keepHistory: key(flag, false, "Keep a running session's history on the host's disk, to outlast a power cut."),
  classifier: key(choice(CLASSIFIERS), 'simple', 'How the state of a session is judged: "none", "simple" or "claude".'),
  idleThresholdMs: key(whole(0, MAX_SECONDS * 1000), 3000, 'Milliseconds of silence that make a session idle.'),
  debounceMs: key(whole(0, MAX_SECONDS * 1000), 200, 'Milliseconds that any other state must last to count.'),
  killProcessGroup: key(flag, true, 'Let kill end every process of the session, not only the first.'),
  sessionEnvVar: optional(
    { schema: variableName, expected: 'the name of a variable' },
    "One more variable that holds the session's name.",
  ),
  env: key(environment, {}, 'Variables for new sessions.'),
  localForwards: key(forwards, [], 'Forwards as for lf, kept up while the tunnel is.'),
  remoteForwards: key(forwards, [], 'Forwards as for rf, kept up while the tunnel is.'),
  allowRemoteForward: key(
    specs((spec) => parseEndpoint(spec) ?? parseForward('remote', spec), '[3000, "db:5432", "/run/x.sock"]'),
    [],
    'What on the laptop an rf from a session may reach without ~Y.',
  ),
  logLevel: key(choice(LOG_LEVELS), 'info', 'One of "off", "error", "warn", "info" and "debug".'),
  logFile: optional(text, "Where the laptop's log goes."),
};

export const CONNECT_KEYS = {
  destination: optional(text, 'What ssh connects to, if not the name itself.'),
  sshOptions: key(
    { schema: v.array(text.schema), expected: 'a list like ["Port=2222"]' },
    [],
    'Options as for ssh -o.',
  ),
  noServerStart: key(flag, false, 'Use only a supervisor that was started by hand.'),
  transport: key(choice(TRANSPORTS), 'auto', 'One of "auto", "ssh2" and "openssh".'),
  maxConnections: key(whole(1, 3), 3, 'How many SSH connections may carry keys and echoes while packets are lost.'),
  socksProxy: optional(
    { schema: v.pipe(v.string(), parses(parseSocksUrl)), expected: 'a URL like "socks5://proxy:1080"' },
    'Reach the host through this SOCKS proxy.',
  ),
};

type Keys = typeof SESSION_KEYS & typeof CONNECT_KEYS;
export type Settings = { [Name in keyof Keys]: Keys[Name]['fallback'] };

export function spelling(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}
