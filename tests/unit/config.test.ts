import fc from 'fast-check';
import { expect, test } from 'vitest';
import { settingsFor } from '../../src/config/load';
import { parseConfig } from '../../src/config/parse';
import { configTemplate } from '../../src/config/template';
import { HawserError } from '../../src/errors';

const CLEAN = `[defaults]
forward-agent = false
classifier = "claude"
env = { Editor = "vim", GREETING = "grüß" }

[defaults.connect]
ssh-options = ["C=3"]

[host.devbox]
forward-agent = true
env = { Editor = "nano" }

[host.devbox.connect]
ssh-options = ["B=2"]
`;
const read = (bytes) => parseConfig(Buffer.from(bytes), 'config.toml');

test('a flag beats the host, which beats the defaults, and ssh options are joined in that order', () => {
  const config = read(CLEAN);
  expect(settingsFor(config, 'other', {})).toMatchObject({ forwardAgent: false, forwardOpen: true, oauthTimeout: 180 });
  expect(settingsFor(config, 'me@DevBox', {})).toMatchObject({
    forwardAgent: true,
    env: { Editor: 'nano', GREETING: 'grüß' },
  });
  expect(settingsFor(config, 'devbox', { forwardAgent: false, sshOptions: ['A=1'] })).toMatchObject({
    forwardAgent: false,
    sshOptions: ['A=1', 'B=2', 'C=3'],
  });
});

test('what is turned off for a machine stays off under another name', () => {
  const config = read('[host.box]\nforward-agent = false\n[host.alias.connect]\ndestination = "me@box:2222"');
  expect([settingsFor(config, 'alias', {}), settingsFor(config, 'named', {}, 'box')]).toMatchObject([
    { forwardAgent: false },
    { forwardAgent: false },
  ]);
});

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['UTF-16 LE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['UTF-16 BE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le')],
  [
    'other letter case',
    CLEAN.replace(/defaults|host|connect|forward-agent|claude|false/g, (word) => word.toUpperCase()),
  ],
  ['snake_case', CLEAN.replaceAll('-', '_')],
])('a file with %s reads as the clean one', (_, bytes) => {
  expect(read(bytes)).toEqual(read(CLEAN));
});

test.each([
  ['[defaults]\n\nforward-agent = "no"', 'config.toml:3: defaults.forward-agent: it must be true or false'],
  ['[defaults]\nforward-agent = no', 'config.toml:2: forward-agent: not valid TOML'],
  [
    '[defaults]\nlog-level = "info"\n[host."a.b"]\nlog-level = 3',
    'config.toml:4: host.a.b.log-level: it must be one of',
  ],
  [
    '[defaults]\nforward-agnet = false',
    'config.toml:2: defaults.forward-agnet: unknown key; did you mean forward-agent?',
  ],
  ['[host.x]\ndestination = "y"', 'did you mean destination under [host.x.connect]?'],
  ['[default]', 'config.toml:1: default: unknown table; did you mean defaults?'],
  ['forward-agent = false', 'a key belongs under [defaults]'],
  ['[host.dev.example.com]\nforward-agent = false', '[host."dev.example.com"]'],
  ['[defaults]\nforward-agent = true\nforward_agent = false', 'config.toml:3: defaults.forward_agent: it is set twice'],
  ['[defaults]\nlocal-forwards = ["80:x"]', 'local-forwards: it must be a list like'],
  [Buffer.from('[defaults]\nlog-file = "gr\xfc\xdf"', 'latin1'), 'config.toml:2: this line is not UTF-8'],
])('%j is refused with its place', (text, message) => {
  expect(() => read(text)).toThrow(message);
});

test('the template changes nothing, and with its lines uncommented states the defaults', () => {
  const defaults = settingsFor(read(''), 'x', {});
  expect(settingsFor(read(configTemplate()), 'x', {})).toEqual(defaults);
  const stated = settingsFor(read(configTemplate().replace(/^# /gm, '')), 'x', {});
  expect({ ...stated, sessionEnvVar: undefined, logFile: undefined, socksProxy: undefined }).toEqual({ ...defaults });
});

test('any damage gives a config or a clear error', () => {
  fc.assert(
    fc.property(fc.nat(CLEAN.length), fc.nat(9), fc.uint8Array({ maxLength: 4 }), (at, length, bytes) => {
      try {
        read(Buffer.concat([Buffer.from(CLEAN.slice(0, at)), bytes, Buffer.from(CLEAN.slice(at + length))]));
      } catch (error) {
        expect([error instanceof HawserError, /^config\.toml:\d+: /.test(error.message)]).toEqual([true, true]);
      }
    }),
    { numRuns: 500 },
  );
});

test('an exact name beats a pattern, a narrower pattern a wider one, and any pattern the defaults', () => {
  const config = read(`[defaults]\nhistory-lines = 1\n[host."*"]\nhistory-lines = 2
    [host."dev*"]\nhistory-lines = 3\nforward-agent = false\n[host."dev-?"]\nhistory-lines = 4
    [host.dev-1]\nhistory-lines = 5\n[host.alias.connect]\ndestination = "me@dev-1:22"`);
  const names = ['other', 'devbox', 'me@DEVBOX', 'ssh://me@devbox:2222', 'dev-2', 'dev-22', 'dev-1', 'alias'];
  const settings = names.map((name) => settingsFor(config, name, {}));
  expect(settings.map(({ historyLines }) => historyLines)).toEqual([2, 3, 3, 3, 4, 3, 5, 5]);
  expect(names.filter((_, index) => settings[index].forwardAgent)).toEqual(['other']);
});

test('a table that no host can match is pointed out', () => {
  const warnings = (name) => read(`[host."${name}"]\nforward-agent = false`).warnings.length;
  expect(['a b', 'a,b', '!a', 'dev[0-9]', 'devbox:work', '{a,b}'].map(warnings)).toEqual([1, 1, 1, 1, 1, 1]);
  expect(['*.b.c', 'me@box', '[::1]', '::1', 'ssh://box:22', '10.0.?.*', 'größe'].filter(warnings)).toEqual([]);
});

test.each([
  ['forward-agent =\u00a0false', 'column 16 has a no-break space (U+00A0), so type a plain space'],
  ['forward-agent\u00a0= false', 'a no-break space'],
  ['classifier = "claude\u00a0"', 'a no-break space'],
  ['classifier = \u201cclaude\u201d', 'a curly quote (U+201C)'],
  ['forward\u2013agent = false', 'a dash (U+2013)'],
  ['\u200bforward-agent = false', 'an invisible character (U+200B)'],
])('%j names the character that is wrong', (line, cause) => {
  expect(() => read(`[defaults]\n${line}`)).toThrow(cause);
});
