// A transfer that exits 0 left exactly the source's bytes, and they stay.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, rootTest, signal, until, writeFile } from '../lab';
import { describeTree, partialBytes, plantTree } from '../lab/trees';

const SLOW = { bitsPerSecond: 40e6, roundTripMs: 10 };
const holds = (path, data) => fs.readFileSync(path).equals(data);

/** Starts a transfer, and signals it once more than `bytes` have arrived in `directory`. */
async function cutShort(lab, args, directory, name, bytes = 1e6) {
  lab.link.reshape(SLOW);
  const job = lab.laptop.start(args);
  await until(() => partialBytes(directory) > bytes);
  signal(job.pid, name);
  lab.link.reshape({});
  if (name !== 'SIGSTOP') await until(() => job.code !== undefined && lab.hostProcesses('courier.cjs').length === 0);
  return job;
}

test.each(['send', 'receive'])('a %s that was stopped cannot touch the result of a later one', async (role) => {
  const lab = await openLab();
  const data = randomBytes(12e6);
  const [source, inbox] =
    role === 'send' ? [lab.laptop.path('big'), lab.hostPath('in')] : [lab.hostPath('big'), lab.laptop.path('in')];
  const args = role === 'send' ? ['send', 'big', '--to', 'devbox:in'] : ['receive', '--from', 'devbox:big', 'in'];
  writeFile(source, data);
  const first = await cutShort(lab, args, inbox, 'SIGSTOP');
  await lab.laptop.must(...args);
  signal(first.pid, 'SIGCONT');
  expect(await first.done).toMatchObject({ code: 1, stderr: expect.stringContaining('big: another transfer') });
  expect([fs.readdirSync(inbox), holds(`${inbox}/big`, data)]).toEqual([['big'], true]);
});

test('a yes that comes after another send has been and gone still gives the right bytes, and all answers every question', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const [mine, theirs] = [randomBytes(8e6), randomBytes(8e6)];
  writeFile(laptop.path('big'), mine);
  writeFile(laptop.path('other/big'), theirs);
  writeFile(laptop.path('small'), 'new');
  for (const name of ['big', 'small']) writeFile(lab.hostPath('in', name), 'older');
  await cutShort(lab, ['send', 'big', '--to', 'devbox:in', '--overwrite'], lab.hostPath('in'), 'SIGINT');
  const asking = laptop.terminal(['send', 'big', 'small', '--to', 'devbox:in']);
  await asking.see('Replace it?');
  lab.link.reshape(SLOW);
  const other = laptop.start(['send', 'other/big', '--to', 'devbox:in', '--overwrite']);
  await until(() => partialBytes(lab.hostPath('in')) > 4e6);
  signal(other.pid, 'SIGINT');
  await until(() => lab.hostProcesses('courier.cjs').length === 1);
  lab.link.reshape({});
  asking.type('all\r');
  expect([
    await asking.exited,
    holds(lab.hostPath('in/big'), mine),
    holds(lab.hostPath('in/small'), Buffer.from('new')),
  ]).toEqual([0, true, true]);
  expect(fs.readdirSync(lab.hostPath('in'))).toEqual(['big', 'small']);
});

test('a yes is for the file that was there, not for one that came later', async () => {
  const lab = await openLab();
  writeFile(lab.laptop.path('file'), 'mine');
  writeFile(lab.hostPath('file'), 'old');
  const asking = lab.laptop.terminal(['send', 'file', '--to', 'devbox:']);
  await asking.see('Replace it?');
  writeFile(lab.hostPath('file'), 'precious');
  asking.type('y\r');
  expect([await asking.exited, fs.readFileSync(lab.hostPath('file'), 'utf8')]).toEqual([1, 'precious']);
});

test('a pipe that Ctrl-C cuts is never taken as whole, even if its end is seen before the signal', async () => {
  const { laptop } = await openLab();
  for (let round = 0; round < 4; round++) {
    await laptop.must('new', '-d', `local:r${round}`, '-c', `hawser receive - > out${round}`);
    const sender = laptop.start(['send', '-', '--session', `local:r${round}`], { input: null });
    sender.child.stdin.write('a\n');
    await until(() => fs.existsSync(laptop.path(`out${round}`)) && fs.statSync(laptop.path(`out${round}`)).size > 0);
    signal(sender.pid, 'SIGSTOP');
    await new Promise((done) => sender.child.stdin.end(done));
    signal(sender.pid, 'SIGINT');
    signal(sender.pid, 'SIGCONT');
    expect([(await sender.done).code, (await laptop.run('wait', `local:r${round}`)).code]).toEqual([130, 1]);
  }
});

test('a path that goes on through a link leads where the link does', async () => {
  const lab = await openLab();
  plantTree(lab.hostPath('releases/1'));
  fs.symlinkSync('releases/1', lab.hostPath('current'));
  const wanted = describeTree(lab.hostPath('releases/1'));
  for (const [index, from] of [
    'devbox:current/',
    'devbox:~/current/.',
    `local:${lab.hostPath('current')}/`,
  ].entries()) {
    await lab.laptop.must('receive', '-r', '--from', from, `in${index}`);
    expect(describeTree(lab.laptop.path(`in${index}/current`))).toEqual(wanted);
  }
});

test('a file that grows arrives as it was at the start, and one that is rewritten fails', async () => {
  const lab = await openLab();
  const [large, line] = [randomBytes(6e6), Buffer.from('one line\n')];
  const before = { 'a-reading': large, 'b-waiting': line, 'c-rewritten': line, 'd-both': large };
  for (const [name, data] of Object.entries(before)) writeFile(lab.hostPath('logs', name), data);
  lab.link.reshape(SLOW);
  const job = lab.laptop.start(['receive', '-r', '--from', 'devbox:logs']);
  await until(() => partialBytes(lab.laptop.path('logs')) > 0);
  for (const name of ['a-reading', 'b-waiting']) fs.appendFileSync(lab.hostPath('logs', name), 'more');
  writeFile(lab.hostPath('logs/c-rewritten'), 'another and longer line\n');
  await until(() => fs.existsSync(lab.laptop.path('logs/b-waiting')) && partialBytes(lab.laptop.path('logs')) > 1e6);
  const both = fs.openSync(lab.hostPath('logs/d-both'), 'r+');
  for (const at of [500_000, large.length]) fs.writeSync(both, 'changed', at);
  fs.closeSync(both);
  expect(await job.done).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /a-reading: it grew.* 6000000 bytes.*\n.*b-waiting: it grew.*\n.*c-rewritten: it changed.*\n.*d-both: it changed/,
    ),
  });
  expect(
    fs.readdirSync(lab.laptop.path('logs')).map((name) => [name, holds(lab.laptop.path('logs', name), before[name])]),
  ).toEqual([
    ['a-reading', true],
    ['b-waiting', true],
  ]);
});

test('a log that is written without a pause can be fetched', async () => {
  const lab = await openLab();
  lab.onHost(['node', '-e', "let n = 0; setInterval(() => fs.appendFileSync('log', n++ + os.EOL), 1)"]);
  await until(() => fs.existsSync(lab.hostPath('log')));
  lab.link.reshape(SLOW);
  expect(await lab.laptop.run('receive', '--from', 'devbox:log')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('log: it grew'),
  });
  expect(fs.readFileSync(lab.hostPath('log'), 'utf8').startsWith(fs.readFileSync(lab.laptop.path('log'), 'utf8'))).toBe(
    true,
  );
});

rootTest('what arrives in a directory with a shared group gets that group, as with cp', async () => {
  const lab = await openLab();
  writeFile(lab.laptop.path('tree/sub/file'), 'x');
  fs.mkdirSync(lab.hostPath('shared'));
  fs.chownSync(lab.hostPath('shared'), 0, 4242);
  fs.chmodSync(lab.hostPath('shared'), 0o2770);
  for (const more of [[], ['--overwrite']]) {
    await lab.laptop.must('send', '-r', 'tree', '--to', 'devbox:shared', ...more);
    const stats = ['tree', 'tree/sub', 'tree/sub/file'].map((name) => fs.statSync(lab.hostPath('shared', name)));
    expect(stats.map(({ gid, mode }) => [gid, mode & 0o2000])).toEqual([
      [4242, 0o2000],
      [4242, 0o2000],
      [4242, 0],
    ]);
  }
});

test('nothing is left out or left different in silence', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const send = (...more) => laptop.run('send', '-r', 'tree', '--to', 'devbox:', ...more);
  writeFile(laptop.path('tree/sub/notes.hawser-part'), 'x', 0o600);
  fs.chmodSync(writeFile(laptop.path('tree/suid'), 'x'), 0o4755);
  fs.chmodSync(laptop.path('tree/sub'), 0o700);
  expect(await send()).toMatchObject({ code: 0, stderr: 'hawser: tree/suid: its setuid or setgid bit is not kept\n' });
  for (const root of [laptop.home, lab.hostHome]) fs.rmSync(`${root}/tree/suid`);
  fs.chmodSync(laptop.path('tree/sub'), 0o1777);
  fs.chmodSync(laptop.path('tree/sub/notes.hawser-part'), 0o644);
  expect(await send()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/sub: .*mode 700.*\n.*notes.hawser-part: .*mode 600/),
  });
  expect((await send('--overwrite')).code).toBe(0);
  expect(describeTree(lab.hostPath('tree'))).toEqual(describeTree(laptop.path('tree')));
  writeFile(laptop.path(`tree/.${'0'.repeat(24)}.hawser-part`), 'x');
  expect(await send()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('000.hawser-part: it is left from a transfer'),
  });
  if (process.platform === 'linux')
    expect(await laptop.run('receive', '--from', 'devbox:/proc/version')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('tells no size'),
    });
});
