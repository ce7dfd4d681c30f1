import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseAgent } from '../../local/services/lent-agent';
import { SshConfig } from '../../local/ssh/config';
import { forwardsOf, isOpenToOthers } from '../../local/ssh/forwards';
import { KEYWORDS, keywordsForSsh, unhonouredKeywords } from '../../local/ssh/keywords';
import { ProgramLog } from '../../local/ssh/program-log';
import { sshDefaults } from '../../local/ssh/route';
import { Attempts } from '../../local/tunnel/attempts';
import { Liveness } from '../../local/tunnel/liveness';
import { allowanceMs } from '../../local/tunnel/redial';

const config = (...lines) => new SshConfig(lines.join('\n'), 'devbox');
const ALL = Object.values(KEYWORDS).flat();

test("every keyword is in one class, as the manual has it, and this machine's ssh has no other", async () => {
  expect(new Set(ALL).size).toBe(ALL.length);
  const rows = fs.readFileSync('docs/ssh.md', 'utf8').match(/^\| \*\*.*/gm);
  expect(rows.map((row) => row.split('|')[2].trim().split(', '))).toEqual(Object.values(KEYWORDS));
  const unclassed = (await sshDefaults()).keywords.filter(
    (keyword) => !ALL.some((name) => name.toLowerCase() === keyword),
  );
  expect(unclassed).toEqual([]);
});

test('a keyword selects ssh if it needs it or is unknown, and only when it differs from the default', () => {
  const unknown = fc.stringMatching(/^x[a-z]{3,12}x$/);
  fc.assert(
    fc.property(fc.oneof(fc.constantFrom(...ALL), unknown), fc.boolean(), (name, differs) => {
      const selects = differs && (KEYWORDS.needsSsh.includes(name) || !ALL.includes(name));
      const chosen = keywordsForSsh(config(`${name} ${differs ? 'new' : 'usual'}`), config(`${name} usual`));
      expect(chosen).toEqual(selects ? [name] : []);
    }),
  );
});

test('only what ssh would really have done is named as not honoured', () => {
  const named = (...lines) =>
    unhonouredKeywords(config(...lines), config('forwardx11 no', 'obscurekeystroketiming yes'));
  expect(named('forwardx11 no', 'localcommand true', 'permitlocalcommand no', 'obscurekeystroketiming no')).toEqual([]);
  expect(named('forwardx11 yes', 'obscurekeystroketiming yes')).toEqual(['ForwardX11', 'ObscureKeystrokeTiming']);
});

test.each([
  [undefined, undefined, '/main', { socket: '/main', byDefault: true }],
  [undefined, true, '/other', { socket: '/other', byDefault: false }],
  [undefined, false, '/main', 'refusal'],
  [undefined, undefined, undefined, 'refusal'],
  [undefined, { socket: undefined }, '/main', 'refusal'],
  [true, false, undefined, { socket: '/main', byDefault: false }],
  [true, { socket: '/small' }, '/main', { socket: '/small', byDefault: false }],
  [false, true, '/main', 'refusal'],
])('own choice %s, ForwardAgent %j and login agent %s give %j', (own, forward, loginAgent, loan) => {
  const chosen = chooseAgent(own, { forward, loginAgent }, '/main');
  expect('refusal' in chosen ? 'refusal' : chosen).toEqual(loan);
});

test('forwards are read as ssh -G prints them', () => {
  const lines = [
    'dynamicforward [::1]:5',
    'localforward [::1]:5 /tmp/a b',
    'localforward /tmp/c 7 [db]:5',
    'remoteforward /a b /c d',
  ];
  expect(forwardsOf(config(...lines))).toEqual([
    { side: 'local', listen: { host: '::1', port: 5 }, target: { path: '/tmp/a b' } },
    { side: 'local', listen: { path: '/tmp/c 7' }, target: { host: 'db', port: 5 } },
    { side: 'remote', listen: { path: '/a b' }, target: { path: '/c d' } },
  ]);
});

test.each([
  ['   0: 00000000:1F90 00000000:0000 0A 0', true],
  ['   0: 0100007F:1F90 00000000:0000 0A 0\n   1: 00000000:0016 00000000:0000 0A 0', false],
  [`   0: ${'0'.repeat(24)}01000000:1F90 ${'0'.repeat(32)}:0000 0A 0`, false],
  ['   0: 0500000A:1F90 00000000:0000 0A 0\n   1: 0100007F:1F90 00000000:0000 0A 0', false],
  ['tcp4       0      0  *.8080                 *.*                    LISTEN', true],
  ['tcp4       0      0  127.0.0.1.8080         *.*                    LISTEN', false],
  ['sh: netstat: not found', false],
])('port 8080 in %j is open to others: %s', (table, open) => {
  expect(isOpenToOthers(table, 8080)).toBe(open);
});

test("a program's stderr gives the same lines wherever it is cut, and none of ssh's debugging", () => {
  const text =
    'debug1: No ticket\nfor anyone\n\r\nOpen \x1b[1mhttps://a\x1b[0m\nTry again.\r\ndebug1: x\r\nAuthenticated to h\r\nDenied.\r\n';
  fc.assert(
    fc.property(
      fc.array(fc.integer({ min: 1, max: 12 }), { minLength: text.length, maxLength: text.length }),
      (sizes) => {
        const shown = [];
        const log = new ProgramLog((line) => shown.push(line));
        let at = 0;
        for (const size of sizes) {
          log.write(text.slice(at, at + size));
          at += size;
        }
        log.end();
        log.flush();
        expect([shown, log.text]).toEqual([['Open https://a', 'Try again.'], 'Open https://a\nTry again.\nDenied.\n']);
      },
    ),
  );
});

test('only a silent network is hurried', () => {
  const history = { last: { reachedAfterMs: 100, slowestMs: 100 }, failures: 0, stalls: 0, onlyChance: false };
  const allowed = (on, exclusive, more) =>
    allowanceMs({ on }, { exclusive, neededPerson: false }, { ...history, ...more });
  expect([allowed('network', false), allowed('answer', false), allowed('command', true)]).toEqual([
    3000, 20_000, 60_000,
  ]);
  expect(allowed('command', true, { stalls: 2 })).toBe(240_000);
  expect(allowed('answer', false, { last: { slowestMs: 25_000 } })).toBe(75_000);
  expect(allowed('command', true, { last: undefined, onlyChance: true })).toBe(Number.POSITIVE_INFINITY);
});

test('a late attempt goes on beside a fresh one, and the first to be answered goes on alone', () => {
  const attempts = new Attempts();
  const ended = [];
  const begin = (name, waitsOn, exclusive = false) => {
    attempts.current = { waitsOn, exclusive, startedAt: Number.POSITIVE_INFINITY, fail: () => ended.push(name) };
    return attempts.current;
  };
  attempts.setAside(begin('unconnected', 'network'));
  attempts.setAside(begin('command', 'answer', true));
  attempts.setAside(begin('ungreeted', 'greeting'));
  attempts.setAside(begin('also ungreeted', 'greeting'));
  const slow = begin('slow', 'answer');
  attempts.setAside(slow);
  begin('fresh', 'answer');
  expect(ended.splice(0)).toEqual(['unconnected', 'command', 'also ungreeted']);
  attempts.heard(slow);
  expect([ended.splice(0), attempts.current]).toEqual([['ungreeted', 'fresh'], slow]);

  attempts.setAside(slow);
  const greetedLate = begin('greeted late', 'greeting');
  attempts.setAside(greetedLate);
  begin('third', 'network');
  attempts.heard(greetedLate);
  expect([ended.splice(0), attempts.current]).toEqual([['third'], greetedLate]);
  attempts.heard(slow);
  expect([ended, attempts.current]).toEqual([['greeted late'], slow]);
});

test('a silent connection may answer until its heartbeats run out, or for 4 s after a wake', () => {
  const liveness = new Liveness({ intervalMs: 5000, timeoutMs: 15_000 }, 0);
  expect([liveness.mayAnswer(14_000), liveness.mayAnswer(15_000)]).toEqual([true, false]);
  liveness.woke(60_000);
  expect([liveness.mayAnswer(63_000), liveness.mayAnswer(64_000)]).toEqual([true, false]);
});
