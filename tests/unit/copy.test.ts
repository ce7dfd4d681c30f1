// What a host can make of a `cp` from it, and the patterns that decide.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { compileGlob } from '../../src/text/glob';
import { CopySink } from '../../src/transfer/copy-sink';
import { compileExcludes } from '../../src/transfer/excludes';
import { walk } from '../../src/transfer/walk';
import { writeFile } from '../lab/lab';
import { describeTree } from '../lab/trees';

function scratch() {
  const root = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  return root;
}

const OPTIONS = {
  recursive: true,
  excludes: [],
  single: true,
  clobber: true,
  delete: true,
  dryRun: false,
  fsync: false,
  itemize: false,
};

test('whatever a host sends, nothing changes outside DEST, nor under a name that was not asked for', async () => {
  const root = scratch();
  const path = fc.array(fc.constantFrom('asked', 'other', '.', '..', 'x', '.asked'), { minLength: 1, maxLength: 3 });
  const item = fc.record({
    kind: fc.constantFrom('file', 'directory', 'directory', 'link'),
    path: fc
      .oneof(
        path,
        path.map((parts) => ['asked', ...parts.slice(1)]),
      )
      .map((parts) => parts.join('/')),
    target: fc.constantFrom('..', '../other', '../../outside', join(root, 'outside')),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom('asked', 'dir/*ked'),
      fc.array(fc.array(item, { maxLength: 8 }), { minLength: 2, maxLength: 3 }),
      async (pattern, runs) => {
        fs.rmSync(join(root, 'dest'), { recursive: true, force: true });
        const guarded = ['outside/x', 'dest/other/x'].map((name) => join(writeFile(join(root, name), 'mine'), '..'));
        const before = guarded.map(describeTree);
        for (const items of runs) {
          const sink = new CopySink(join(root, 'dest'), { ...OPTIONS, patterns: [pattern] });
          const attempt = async (work) => work();
          const asked = [];
          for (const arrival of items.map((one) => () => sink.arrival({ size: 0, mode: 0o777, mtimeMs: 0, ...one }))) {
            const open = arrival();
            let step = await attempt(() => open.first()).catch(() => {});
            if (step?.type === 'digest') step = await open.compare([]).catch(() => {});
            if (step?.type === 'send') asked.push(open);
          }
          for (const open of asked) await attempt(() => open.open().commit()).catch(() => {});
          sink.finish({ flawless: true, fail() {}, note() {}, deleted() {} });
        }
        const names = fs
          .readdirSync(join(root, 'dest'))
          .filter((name) => name !== 'asked' && !name.endsWith('.hawser-part'));
        expect([guarded.map(describeTree), fs.readdirSync(root), names]).toEqual([
          before,
          ['dest', 'outside'],
          ['other'],
        ]);
      },
    ),
    { numRuns: 200 },
  );
});

test('--exclude leaves out what it does for rsync', () => {
  const root = scratch();
  for (const name of ['a/b/c', 'a/ab', 'b/a/b', 'ab/c/a', 'c', 'a/[a]', 'b/*']) writeFile(join(root, 't', name), '');
  const pattern = fc
    .array(
      fc.constantFrom('a', 'b', 'c', 't', '/', '/', '*', '**', '?', '[ab]', '[!a]', '\\*', '[[:alpha:]]', '/***'),
      { minLength: 1, maxLength: 4 },
    )
    .map((parts) => parts.join(''))
    .filter((text) => !/\/\/|\*\*\*.|(^|[^/])\*\*\*|^\/$/.test(text));
  fc.assert(
    fc.property(pattern, (text) => {
      const listed = execFileSync('rsync', ['-rn', '--out-format=%n', `--exclude=${text}`, 't', 'new'], {
        cwd: root,
        encoding: 'utf8',
      });
      const theirs = listed
        .split('\n')
        .filter((line) => /^t\b/.test(line))
        .map((line) => line.replace(/\/$/, ''));
      const source = { path: Buffer.from(join(root, 't')), name: Buffer.from('t') };
      expect([...walk([source], true, compileExcludes([text]))].map(({ item }) => item.path).sort()).toEqual(
        theirs.sort(),
      );
    }),
    { numRuns: 50 },
  );
});

test('a pattern made to backtrack is answered like any other', () => {
  expect(compileGlob(`${'*a'.repeat(200)}b`)('a'.repeat(4000))).toBe(false);
  expect(compileGlob('['.repeat(4000))('[')).toBe(false);
});
