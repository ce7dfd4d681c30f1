import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab, pause, rootTest, seededRandom, signal, until, writeFile } from '../lab';
import { describeTree, partialBytes, partials, plantTree } from '../lab/trees';

const SLOW = { bitsPerSecond: 40e6, roundTripMs: 10 };

/** Runs a shell command in a session of its own, and gives its exit code and what it printed. */
async function inSession(lab, name, command) {
  await lab.laptop.must('new', '-d', `devbox:${name}`, '-c', command);
  return async () => ({
    code: (await lab.laptop.run('wait', `devbox:${name}`)).code,
    text: await lab.laptop.must('capture', `devbox:${name}`),
  });
}

test('a tree goes to the host and back with everything in it', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  plantTree(laptop.path('tree'));
  expect(await laptop.run('send', '-r', 'tree', '--to', 'devbox:made/on demand')).toMatchObject({
    code: 0,
    stdout: '',
    stderr: '',
  });
  expect(describeTree(lab.hostPath('made/on demand/tree'))).toEqual(describeTree(laptop.path('tree')));
  await laptop.must('receive', '-r', '--from', 'devbox:~/made/on demand/tree/', 'back');
  expect(describeTree(laptop.path('back/tree'))).toEqual(describeTree(laptop.path('tree')));
  await until(() => lab.hostProcesses('courier.cjs').length === 0);
});

test.each([
  ['send', 'laptop'],
  ['send', 'session'],
  ['receive', 'laptop'],
  ['receive', 'session'],
])('%s on the laptop pairs with a session when the %s starts first', async (role, first) => {
  const lab = await openLab();
  const data = randomBytes(300_000);
  const [from, to] = role === 'send' ? [lab.laptop.home, lab.hostHome] : [lab.hostHome, lab.laptop.home];
  writeFile(join(from, '-odd name'), data);
  const commands = { send: ['send', '--', '-odd name'], receive: ['receive', 'inbox'] };
  await lab.laptop.must('connect', 'devbox');
  const early = first === 'laptop' ? lab.laptop.start(commands[role]) : undefined;
  const session = await inSession(
    lab,
    's',
    `hawser ${commands[role === 'send' ? 'receive' : 'send'].map((word) => `'${word}'`).join(' ')}`,
  );
  if (!early) await lab.laptop.must('wait', 'devbox:s', '--match', 'waiting for `hawser');
  expect(await (early ?? lab.laptop.start(commands[role])).done).toMatchObject({
    code: 0,
    stderr: `hawser: ${role === 'send' ? 'sending to' : 'receiving from'} devbox:s\n`,
  });
  expect(await session()).toMatchObject({ code: 0, text: expect.stringMatching(/(sent|received) 1 file, 293\.0 KiB/) });
  expect(fs.readFileSync(join(to, 'inbox/-odd name')).equals(data)).toBe(true);
});

test('with several partners waiting they are listed, and with none --timeout gives up', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(laptop.path('file'), 'x');
  expect(await laptop.run('send', 'file', '--timeout', '0.3')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('came in time'),
  });
  await inSession(lab, 'a', 'hawser receive a');
  await laptop.must('new', '-d', 'local:b', '-c', 'hawser receive b');
  await laptop.must('wait', 'devbox:a', 'local:b', '--match', 'waiting');
  expect(await laptop.run('send', 'file')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/local:b .*devbox:a .*--session/),
  });
  await laptop.must('send', 'file', '--session', 'devbox:a');
  expect([fs.existsSync(lab.hostPath('a/file')), fs.existsSync(laptop.path('b/file'))]).toEqual([true, false]);
});

test('files and pipes go on at the same byte through cuts at random points', async () => {
  const lab = await openLab();
  const random = seededRandom(7);
  const data = randomBytes(12e6);
  writeFile(lab.laptop.path('up'), data);
  writeFile(lab.hostPath('down'), data);
  const session = await inSession(lab, 's', 'cat down | hawser send -');
  lab.link.reshape(SLOW);
  const jobs = [lab.laptop.start(['send', 'up', '--to', 'devbox:']), lab.laptop.start(['receive', '-'])];
  await until(() => partialBytes(lab.hostHome) > 0 && jobs[1].bytes.length > 0);
  let cuts = 0;
  for (; jobs.some(({ code }) => code === undefined); cuts++) {
    const next = lab.link.up.bytes + lab.link.down.bytes + random() * 4e6;
    await until(() => lab.link.up.bytes + lab.link.down.bytes > next || jobs.every(({ code }) => code !== undefined));
    lab.link.reset();
  }
  expect([cuts > 5, ...jobs.map(({ code }) => code), (await session()).code]).toEqual([true, 0, 0, 0]);
  expect([fs.readFileSync(lab.hostPath('up')).equals(data), jobs[1].bytes.equals(data)]).toEqual([true, true]);
});

test.each(['SIGINT', 'SIGKILL'])(
  'after %s the same command reuses the verified part and skips identical files',
  async (name) => {
    const lab = await openLab();
    const [small, large] = [randomBytes(1e6), randomBytes(12e6)];
    writeFile(lab.laptop.path('a'), small);
    writeFile(lab.laptop.path('b'), large);
    const command = ['send', 'a', 'b', '--to', 'devbox:in'];
    await lab.laptop.must('connect', 'devbox');
    lab.link.reshape(SLOW);
    const job = lab.laptop.start(command);
    await until(() => partialBytes(lab.hostPath('in')) > 8e6);
    signal(job.pid, name);
    expect((await job.done).code).toBe(name === 'SIGINT' ? 130 : 'SIGKILL');
    await until(() => lab.hostProcesses('courier.cjs').length === 0);
    expect(fs.existsSync(lab.hostPath('in/b'))).toBe(false);

    const damaged = fs.openSync(lab.hostPath('in', partials(lab.hostPath('in'))[0]), 'r+');
    fs.writeSync(damaged, 'damage', 7e6);
    fs.closeSync(damaged);
    const before = lab.link.up.bytes;
    await lab.laptop.must(...command);
    expect(lab.link.up.bytes - before).toBeLessThan(5.6e6);
    expect([fs.readFileSync(lab.hostPath('in/b')).equals(large), fs.readdirSync(lab.hostPath('in'))]).toEqual([
      true,
      ['a', 'b'],
    ]);
  },
);

test('a receive in a session outlives a reboot of the laptop and takes the same send again', async () => {
  const lab = await openLab();
  const data = randomBytes(8e6);
  writeFile(lab.laptop.path('file'), data);
  const session = await inSession(lab, 's', 'hawser receive in');
  lab.link.reshape(SLOW);
  lab.laptop.start(['send', 'file']);
  await until(() => partialBytes(lab.hostPath('in')) > 2e6);
  lab.laptop.signalAll('SIGKILL');
  await lab.laptop.must('send', 'file', '--session', 'devbox:s');
  expect(await session()).toMatchObject({ code: 0, text: expect.stringContaining('already there') });
  expect(fs.readFileSync(lab.hostPath('in/file')).equals(data)).toBe(true);
});

test('a pipe that is not read holds its sender back, and one that breaks fails on both sides', async () => {
  const lab = await openLab();
  const stuck = await inSession(
    lab,
    'r',
    'set -o pipefail; hawser receive - | { until [ -e go ]; do sleep 0.1; done; head -c 1; }',
  );
  const sender = lab.laptop.spawn(['bash', '-c', 'hawser send - < /dev/urandom']);
  await until(() => lab.link.up.bytes > 5e6);
  await pause(1500);
  expect(lab.link.up.bytes).toBeLessThan(20e6);
  writeFile(lab.hostPath('go'), '');
  expect([(await sender.done).code, (await stuck()).code]).toEqual([1, 1]);

  const waiting = await inSession(lab, 'k', 'hawser receive - > part');
  const killed = lab.laptop.start(['send', '-'], { input: null });
  killed.child.stdin.write('some');
  await until(() => fs.existsSync(lab.hostPath('part')) && fs.statSync(lab.hostPath('part')).size > 0);
  signal(killed.pid, 'SIGKILL');
  expect(await waiting()).toMatchObject({ code: 1, text: expect.stringContaining('stopped before') });
});

test('a different file is replaced only with --overwrite or a yes', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const there = () => fs.readFileSync(lab.hostPath('file'), 'utf8');
  writeFile(laptop.path('file'), 'new');
  writeFile(lab.hostPath('file'), 'old');
  expect(await laptop.run('send', 'file', '--to', 'devbox:')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/file: .*--overwrite/),
  });
  expect(await laptop.run('receive', '--from', 'devbox:file')).toMatchObject({ code: 1 });
  for (const [answer, code, content] of [
    ['n', 1, 'old'],
    ['y', 0, 'new'],
  ]) {
    const terminal = laptop.terminal(['send', 'file', '--to', 'devbox:']);
    await terminal.see('Replace it?');
    terminal.type(`${answer}\r`);
    expect([await terminal.exited, there()]).toEqual([code, content]);
  }
  writeFile(laptop.path('file'), 'newer');
  await laptop.must('send', 'file', '--to', 'devbox:', '--overwrite');
  expect(there()).toBe('newer');
});

test('each failure is reported by name, and the rest arrives', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  for (const name of ['x/same', 'y/same', 'good', 'dir/inner']) writeFile(laptop.path(name), name);
  execFileSync('mkfifo', [laptop.path('fifo')]);
  expect(await laptop.run('send', 'x/same', 'y/same', '--to', 'devbox:in')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('x/same and y/same'),
  });
  const { code, stderr } = await laptop.run('send', 'absent', 'fifo', 'dir', 'good', '--to', 'devbox:in');
  expect({ code, stderr }).toEqual({
    code: 1,
    stderr: expect.stringMatching(
      /absent: no such file.*\n.*fifo: it is not a file.*\n.*dir: it is a directory; add -r/,
    ),
  });
  expect(fs.readdirSync(lab.hostPath('in'))).toEqual(['good']);
  expect(await laptop.run('receive', '--from', 'devbox:absent')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('absent: no such file'),
  });

  writeFile(laptop.path('moving'), randomBytes(12e6));
  lab.link.reshape(SLOW);
  const job = laptop.start(['send', 'moving', '--to', 'devbox:in']);
  await until(() => partialBytes(lab.hostPath('in')) > 0);
  fs.writeFileSync(laptop.path('moving'), 'other', { flag: 'r+' });
  expect(await job.done).toMatchObject({ code: 1, stderr: expect.stringContaining('moving: it changed') });
  expect(fs.readdirSync(lab.hostPath('in'))).toEqual(['good']);
});

rootTest('an unreadable file and a full disk are reported by name', async () => {
  const lab = await openLab();
  fs.mkdirSync(lab.hostPath('small'));
  lab.sshd.wrapper = await lab.namespaces(['-m'], `mount -t tmpfs -o size=1m none ${lab.hostPath('small')}`);
  writeFile(lab.laptop.path('large'), randomBytes(5e6));
  expect(await lab.laptop.run('send', 'large', '--to', 'devbox:small')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('large: no space left'),
  });
  writeFile(lab.laptop.path('secret'), 'x', 0);
  const unprivileged = [
    'setpriv',
    '--bounding-set=-dac_override,-dac_read_search',
    'hawser',
    'send',
    'secret',
    '--to',
    'devbox:',
  ];
  expect(await lab.laptop.spawn(unprivileged).done).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('secret: permission denied'),
  });
});

test('a terminal shows progress, a wait for the network, and a summary', async () => {
  const lab = await openLab();
  writeFile(lab.laptop.path('file'), randomBytes(8e6));
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW);
  const terminal = lab.laptop.terminal(['send', 'file', '--to', 'devbox:']);
  await terminal.see(/\[#+-+\] \d+% .* MiB\/s +\d+s left +0\/1 file/);
  lab.link.refuse();
  await terminal.see('waiting for the network');
  lab.link.restore();
  expect(await terminal.exited).toBe(0);
  expect(terminal.text).toMatch(/sent 1 file, 7\.6 MiB in/);
});

test('a file of over 4 GiB is resumed past that mark', async () => {
  const { laptop } = await openLab();
  const { partialPathOf } = await import('../../src/transfer/partial-file');
  const mark = 2 ** 32 + 2 ** 21;
  // Both are sparse, so this costs no disk space.
  fs.truncateSync(writeFile(laptop.path('huge'), ''), mark);
  fs.appendFileSync(laptop.path('huge'), 'the very end');
  fs.mkdirSync(laptop.path('in'));
  fs.truncateSync(writeFile(String(partialPathOf(Buffer.from(laptop.path('in/huge')))), ''), mark);
  await laptop.must('send', 'huge', '--to', 'local:in');
  const end = Buffer.alloc(20);
  const file = fs.openSync(laptop.path('in/huge'));
  expect(String(end.subarray(0, fs.readSync(file, end, 0, 20, mark)))).toBe('the very end');
  fs.closeSync(file);
}, 180_000);

test('what would only seem to work is refused with a hint', async () => {
  const { laptop } = await openLab();
  writeFile(laptop.path('a'), 'a');
  for (const [command, hint] of [
    ['send a devbox:in', '--to devbox:in'],
    ['receive devbox:a', '--from devbox:a'],
    ['receive devbox:a .', 'hawser cp'],
    ['send a devbox:', 'hawser cp'],
    ['send <(echo) --to devbox:', 'hawser send -'],
    ['send a --to devbox:x --to devbox:y', 'only once'],
  ]) {
    const { code, stderr } = await laptop.spawn(['bash', '-c', `hawser ${command}`]).done;
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(hint)]);
  }
});
