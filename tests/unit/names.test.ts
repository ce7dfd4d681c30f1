import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseTarget } from '../../local/core/target';
import { destinationArguments } from '../../local/ssh/destination';
import { judge, keysFor, knownHostsLine, lookupName } from '../../local/ssh/known-hosts';
import { parseForward } from '../../src/forward/spec';
import { supersedes } from '../../src/state/build';
import { printable } from '../../src/text/printable';
import { quoteAll } from '../../src/text/quote';
import { table } from '../../src/text/table';
import { parseDuration } from '../../src/text/units';

const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.array(fc.constantFrom(...'a1:[]@/-.% $;\n*', 'ssh://', '::1')).map((parts) => parts.join('')),
);

/** The result, or undefined for a usage error. Any other error fails the test. */
function orRefusal(parse) {
  try {
    return parse();
  } catch (error) {
    if (error.code !== 'usage') throw error;
  }
}

test.each([
  ['devbox', 'devbox', undefined],
  ['devbox:', 'devbox', undefined],
  ['me@box.example.com:work-1', 'me@box.example.com', 'work-1'],
  ['me@[::1]:-', 'me@[::1]', '-'],
  ['ssh://me@box:2222:w', 'ssh://me@box:2222', 'w'],
  ['box:22', 'box', '22'],
])('the target %s is host %s and name %s', (text, host, name) => {
  expect(parseTarget(text)).toEqual({ host, name });
});

test('no target can be an option for ssh or a command for a shell', () => {
  expect(destinationArguments('me@[::1]:2222')).toEqual(['-p', '2222', '--', 'me@::1']);
  fc.assert(
    fc.property(anyText, (text) => {
      const target = orRefusal(() => parseTarget(text));
      if (target) expect(`${target.host}${target.name ?? ''}`).not.toMatch(/^-|[\s$;*`'"\x00-\x1f]/);
    }),
    { numRuns: 2000 },
  );
});

test.each([
  ['80', { port: 80 }, { port: 80 }],
  ['8080:80', { port: 8080 }, { port: 80 }],
  ['5433:db:5432', { port: 5433 }, { host: 'db', port: 5432 }],
  ['0.0.0.0:1:[::1]:2', { host: '0.0.0.0', port: 1 }, { host: '::1', port: 2 }],
  ['*:1:2', { host: '*', port: 1 }, { port: 2 }],
  ['./a.sock:/run/b', { path: './a.sock' }, { path: '/run/b' }],
  ['2375:/run/docker.sock', { port: 2375 }, { path: '/run/docker.sock' }],
])('the forward %s has its two ends', (spec, listen, target) => {
  expect(parseForward('local', spec)).toEqual({ side: 'local', listen, target });
});

test('anything else for a forward is a usage error', () => {
  for (const spec of ['', '0', '70000', 'web', '1:2:3', '1:2:3:4:5'])
    expect(orRefusal(() => parseForward('local', spec))).toBeUndefined();
  fc.assert(
    fc.property(anyText, (text) => [undefined, 'local'].includes(orRefusal(() => parseForward('local', text))?.side)),
  );
});

const keyOf = (fill) => Buffer.concat([Buffer.of(0, 0, 0, 11), Buffer.from('ssh-ed25519'), Buffer.alloc(36, fill)]);
const entry = (patterns, fill) => `${patterns} ssh-ed25519 ${keyOf(fill).toString('base64')}`;

test.each([
  [entry('box', 1), 22, 'known'],
  [entry('box', 1), 2222, 'unknown'],
  [entry('a,[B?x]:2*', 1), 2222, 'known'],
  [entry('*,!box', 1), 22, 'unknown'],
  [entry('#box', 1), 22, 'unknown'],
  [entry('box', 2), 22, 'changed'],
  [`${entry('box', 2)}\n${entry('box', 1)}`, 22, 'known'],
  [`${entry('box', 1)}\n${entry('@revoked *', 1)}`, 22, 'revoked'],
  [entry('@cert-authority box', 1), 22, 'unknown'],
  [knownHostsLine('box', keyOf(1), true), 22, 'known'],
  [entry(`${'*b'.repeat(5000)}!`, 1), 22, 'unknown'],
])('known_hosts case %#', (text, port, kind) => {
  expect(judge(keysFor(text, 'file', lookupName('Box', port, undefined)), keyOf(1)).kind).toBe(kind);
});

test('garbage in known_hosts trusts nothing and hides nothing', () => {
  const word = fc.oneof(anyText, fc.constantFrom('*', '|1|', '|1|x|y', '@revoked', 'ssh-ed25519', 'AAAA', '/////w=='));
  fc.assert(
    fc.property(fc.array(word), (words) => {
      const verdict = (text) => judge(keysFor(text, 'file', 'box'), keyOf(1)).kind;
      expect([verdict(words.join(' ')), verdict(`${words.join(' ')}\n${entry('box', 1)}`)]).toEqual([
        'unknown',
        'known',
      ]);
    }),
    { numRuns: 500 },
  );
});

test('of two builds at most one replaces the other', () => {
  const build = fc.record({
    version: fc.constantFrom('0.9.0', '0.10.0', '1.0.0-beta', 'x'),
    id: fc.constantFrom('a', 'b'),
    builtAt: fc.nat(2),
  });
  fc.assert(fc.property(build, build, (a, b) => !(supersedes(a, b) && supersedes(b, a))));
  expect(supersedes({ version: '0.10.0', id: 'a', builtAt: 0 }, { version: '0.9.0', id: 'b', builtAt: 9 })).toBe(true);
});

test('text stays text in a shell and on a terminal', () => {
  const words = ["it's", '$(x) `y` \\', '', 'a=b', '~', '*', 'new\nline'];
  expect(String(execFileSync('sh', ['-c', `printf '%s|' ${quoteAll(words)}`]))).toBe(`${words.join('|')}|`);
  fc.assert(fc.property(fc.string({ unit: 'binary' }), (text) => !/[\x00-\x1f\x7f-\x9f\u202e]/.test(printable(text))));
});

test('tables line up wide characters and cut a loose column', () => {
  expect(
    table(
      [
        ['漢字', 'a very long command'],
        ['abc', 'x'],
      ],
      16,
      [1],
    ),
  ).toEqual(['漢字  a very lo…', 'abc   x']);
});

test('durations are seconds unless they say otherwise', () => {
  expect(['90', '.5', '250ms', '1h30m', '2d', '1x', '-1', ''].map(parseDuration)).toEqual([
    90_000,
    500,
    250,
    5_400_000,
    172_800_000,
    undefined,
    undefined,
    undefined,
  ]);
});
