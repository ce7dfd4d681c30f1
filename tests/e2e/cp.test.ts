// cp beside scp, for where things go, and beside rsync, for its options.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab, signal, until, writeFile } from '../lab';
import { describeTree, partialBytes, plantTree } from '../lab/trees';

/** `name/` is a directory, `name>target` a link, and anything else a file whose content is its name and `mark`. */
function plant(root, names, mark = '') {
  fs.rmSync(root, { recursive: true, force: true });
  fs.mkdirSync(root);
  for (const name of names) {
    const [path, target] = name.split('>');
    if (target) fs.symlinkSync(target, join(root, path));
    else if (path.endsWith('/')) fs.mkdirSync(join(root, path), { recursive: true });
    else writeFile(join(root, path), name + mark, path.includes('private') ? 0o600 : 0o644);
  }
}

const shapeOf = (root) =>
  JSON.stringify(describeTree(root), (key, value) => (key === 'mtimeMs' ? undefined : value), 1);

const SOURCES = [
  'a',
  'b c',
  'x[1]',
  '$(b)',
  'd/one',
  'd/.dot',
  'd/sub/two',
  'd/empty/',
  'e/a.log',
  'e/b.log',
  'e/.c.log',
  'to-a>a',
  'to-d>d',
];
const THERE = ['old', 'private', 'dir/a', 'dir/d/kept', 'to-old>old', 'to-dir>dir'];
const CASES = [
  ...[
    'a new',
    'a old',
    'a private',
    'a dir',
    'a dir/',
    'a .',
    'a to-old',
    'a to-dir',
    'to-a new',
    '$(b) new',
    'x[1] dir',
  ],
  ...['a no/such', 'a missing/', 'a old/', 'absent new', 'd new', 'a d/one dir', 'a d/one old', 'a absent dir'],
  ...[
    '-r d new',
    '-r d dir',
    '-r d/ new',
    '-r d/ dir',
    '-r d/. dir',
    '-r d/. new',
    '-r to-d new',
    '-r d old',
    '-r a d e dir',
    '-r a new',
  ],
];
const GLOBS = [
  'e/*.log dir',
  'e/a* new',
  'e/?.l[n-p]g dir',
  'e/.c* dir',
  '*/one dir',
  'b\\ c dir',
  'e/*.none dir',
  '-r [de] dir',
  'e/*.log old',
];

test.each([
  ['to', CASES],
  ['from', [...CASES, ...GLOBS]],
])(
  'copying %s a host puts things where scp does',
  async (direction, cases) => {
    const lab = await openLab();
    const { laptop } = lab;
    const [from, to] = direction === 'to' ? [laptop.home, lab.hostHome] : [lab.hostHome, laptop.home];
    const side = (isRemote, root, path) => `${isRemote ? 'devbox:' : ''}${root}/${path}`;
    plant(`${from}/src`, SOURCES);
    const scp = [
      'scp',
      '-q',
      '-F',
      lab.sshConfig,
      '-o',
      'ControlMaster=auto',
      '-o',
      `ControlPath=${lab.dir}/master`,
      '-o',
      'ControlPersist=60',
    ];
    const outcomes = { scp: {}, hawser: {} };
    for (const line of cases) {
      const words = line.split(/(?<!\\) /);
      const flags = words.filter((word) => word === '-r');
      const paths = words.slice(flags.length);
      const args = [
        ...flags,
        ...paths.slice(0, -1).map((path) => side(direction === 'from', `${from}/src`, path)),
        side(direction === 'to', `${to}/dest`, paths.at(-1)),
      ];
      for (const [name, program] of [
        ['scp', scp],
        ['hawser', ['hawser', 'cp']],
      ]) {
        plant(`${to}/dest`, THERE, ' before');
        const { code } = await laptop.spawn([...program, ...args], { stdio: 'ignore' }).done;
        outcomes[name][line] = [code === 0, shapeOf(`${to}/dest`)];
      }
    }
    expect(outcomes.hawser).toEqual(outcomes.scp);
  },
  240_000,
);

const TREE = [
  'keep',
  'a.o',
  'same',
  'build/out',
  'lib/build',
  'lib/x.o',
  'lib/deep/build/y',
  'docs/a/b.md',
  'swap-file',
  'swap-dir/in',
  'link>keep',
];
const STALE = [
  'keep',
  'gone',
  'gone.o',
  'old/x',
  'old/y.o',
  'lib/stale',
  'build/stale',
  'swap-file/in',
  'swap-dir',
  'out>../../outside',
];

test.each(['to', 'from'])(
  '--exclude, --delete and --dry-run %s a host mean what they do to rsync',
  async (direction) => {
    const lab = await openLab();
    const { laptop } = lab;
    const [from, to] = direction === 'to' ? [laptop.home, lab.hostHome] : [lab.hostHome, laptop.home];
    const outside = writeFile(`${to}/outside/precious`, 'mine');
    plant(`${from}/t`, TREE);
    const prepare = () => {
      plant(`${to}/dest`, ['beside']);
      plant(`${to}/dest/t`, STALE, ' before');
      writeFile(`${to}/dest/t/same`, 'same');
    };
    for (const [source, dest, ...options] of [
      ['t', 'dest', '--delete'],
      ['t/.', 'dest/t', '--delete', '--exclude', '*.o', '--exclude', '/build'],
      ['t', 'dest', '--delete', '--exclude', 'build/', '--exclude', '/t/docs/*/b.md'],
      ['t', 'dest', '--exclude', 'swap-*', '--exclude', 'lib/**/y', '--exclude', '[a-b].?'],
    ]) {
      const places = [
        `${direction === 'from' ? 'devbox:' : ''}${from}/${source}`,
        `${direction === 'to' ? 'devbox:' : ''}${to}/${dest}`,
      ];
      const rsync = (...more) =>
        laptop.spawn(['rsync', '-rlpc', ...more, ...options, `${from}/${source}`, `${to}/${dest}`]).done;
      const listed = (text) =>
        text
          .split('\n')
          .filter((line) => line && !line.startsWith('cannot delete'))
          .sort();
      prepare();
      const before = describeTree(`${to}/dest`);
      const planned = await laptop.must('cp', '-r', '--dry-run', ...options, ...places);
      expect(describeTree(`${to}/dest`)).toEqual(before);
      const done = (await rsync('--out-format=%n')).stdout;
      const wanted = shapeOf(`${to}/dest`);
      // rsync replaces a file with a directory without listing it as deleted.
      const comparable = (text) => listed(text).filter((line) => !/deleting .*swap-/.test(line));
      expect([options, comparable(planned)]).toEqual([options, comparable(done)]);
      prepare();
      await laptop.must('cp', '-r', ...options, ...places);
      expect([options, shapeOf(`${to}/dest`), fs.existsSync(outside)]).toEqual([options, wanted, true]);
    }
  },
);

test('--delete removes nothing if a source failed, and --no-clobber replaces nothing', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  plant(lab.hostPath('t'), ['new', 'both']);
  plant(laptop.path('t'), ['stale', 'both'], ' before');
  expect(
    await laptop.run('cp', '-r', '--delete', '--no-clobber', '--fsync', 'devbox:~/t', 'devbox:absent*', '.'),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/absent\*: no such file.*\n.*nothing was deleted/),
  });
  expect([fs.readdirSync(laptop.path('t')), fs.readFileSync(laptop.path('t/both'), 'utf8')]).toEqual([
    ['both', 'new', 'stale'],
    'both before',
  ]);
  for (const args of ['--delete devbox:t/new .', '-r . backup', '-r devbox:t devbox:~/t/sub'])
    expect([args, (await laptop.run('cp', ...args.split(' '))).code]).toEqual([args, 2]);
});

test('a copy under a new name goes on in the same place after Ctrl-C, and another one goes inside', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(laptop.path('tree/big'), randomBytes(8e6));
  await laptop.must('connect', 'devbox');
  lab.link.reshape({ bitsPerSecond: 40e6, roundTripMs: 10 });
  const command = ['cp', '-r', 'tree', 'devbox:renamed'];
  const job = laptop.start(command);
  await until(() => partialBytes(lab.hostPath('renamed')) > 4e6);
  lab.link.reset();
  signal(job.pid, 'SIGINT');
  expect((await job.done).code).toBe(130);
  // The link stays slow: what is in flight goes twice when a stream moves, and on a fast one that is megabytes.
  const before = lab.link.up.bytes;
  await laptop.must(...command);
  expect(lab.link.up.bytes - before).toBeLessThan(5e6);
  expect(describeTree(lab.hostPath('renamed'))).toEqual(describeTree(laptop.path('tree')));
  await laptop.must(...command);
  expect(fs.readdirSync(lab.hostPath('renamed'))).toEqual(['big', 'tree']);
});

test('a tree goes from one host to another with everything in it', async () => {
  const lab = await openLab();
  plantTree(lab.hostPath('tree'));
  expect(await lab.laptop.run('cp', '-r', 'devbox:tree', 'direct:copy')).toMatchObject({ code: 0, stderr: '' });
  expect(describeTree(lab.hostPath('copy'))).toEqual(describeTree(lab.hostPath('tree')));
});
