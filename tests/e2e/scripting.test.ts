import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { encodeFrame, readBytes, readFrame } from '../../src/wire/frames';
import { openLab, ROOT, until, writeFile } from '../lab';
import { counter, firstBreak, keyLogger, numbersIn } from '../lab/programs';

test("every base frame works for a stranger's client, with no gap between history and live output", async () => {
  const { laptop } = await openLab();
  await laptop.must(
    'new',
    '-d',
    'local:s',
    '--',
    'sh',
    '-c',
    '"$@" & read x; stty size; echo "got $x"; wait',
    'sh',
    ...counter(),
  );
  await laptop.must('wait', 'local:s', '--match', '#100;');
  const { socket: path, pid } = await laptop.json('status', 'local:s');
  const socket = connect(path);
  expect(await readBytes(socket, 1)).toEqual(Buffer.of(0));
  socket.write(Buffer.concat([encodeFrame(0x7e, Buffer.from('unknown')), encodeFrame(0x03)]));
  const { type, payload } = await readFrame(socket);
  expect([type, payload.length, payload.readUInt32BE(0), payload[8], payload[14]]).toEqual([0x82, 15, pid, 1, 0]);

  socket.write(
    Buffer.concat([
      encodeFrame(0x02),
      encodeFrame(0x04, Buffer.of(0, 101, 0, 33)),
      encodeFrame(0x01, Buffer.from('hi\r')),
    ]),
  );
  let text = '';
  let frame = await readFrame(socket);
  for (let killed = false; frame.type === 0x81; frame = await readFrame(socket)) {
    text += frame.payload;
    if (!killed && text.includes('got hi') && numbersIn(text).length > 400) killed = socket.write(encodeFrame(0x05));
  }
  expect([frame.type, frame.payload.readInt32BE(), await readFrame(socket)]).toEqual([0x83, 143, undefined]);
  expect([text.includes('33 101'), firstBreak(numbersIn(text))]).toEqual([true, undefined]);
});

test('the example client in the docs works', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s');
  const { socket } = await laptop.json('status', 'local:s');
  const job = laptop.spawn(['python3', join(ROOT, 'docs/example-client.py'), socket, 'echo $((6 * 7)); exit 5']);
  expect(await job.done).toMatchObject({ code: 5, stdout: expect.stringContaining('42\r\n') });
});

test('the worked example in the docs runs three jobs in worktrees', async () => {
  const lab = await openLab();
  const repository = lab.hostPath('app');
  execFileSync(
    'sh',
    ['-c', 'git init -q app && git -C app -c user.name=t -c user.email=t@example.com commit -q --allow-empty -m start'],
    { cwd: lab.hostHome },
  );
  lab.laptop.configure('[defaults]\nidle-threshold-ms = 500');
  const job = `b=$(git branch --show-current); printf 'Commit %s? [y/n] ' $b; read a; echo $a > answer; exit \${#b}`;
  const { code, stdout } = await lab.laptop.spawn(['sh', join(ROOT, 'docs/example-jobs.sh'), 'devbox', 'app', job])
    .done;
  expect([code, stdout.trim().split('\n').sort()]).toEqual([
    0,
    ['devbox:fix-export 10', 'devbox:fix-login 9', 'devbox:fix-search 10'],
  ]);

  await lab.laptop.must(
    'new',
    '-d',
    'devbox:again',
    '--cwd',
    'app',
    '--worktree',
    'fix-login',
    '-c',
    'pwd; cat answer',
  );
  expect(await lab.laptop.must('tail', 'devbox:again')).toBe(`${repository}.worktrees/fix-login\r\ny\r\n`);
  expect(await lab.laptop.run('new', '-d', 'devbox', '--worktree', 'x')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not a git repository'),
  });
});

describe.each(['local', 'devbox'])('on %s', (host) => {
  test('status has the facts, and the state moves on by itself', async () => {
    const lab = await openLab();
    const { laptop } = lab;
    const command = 'cd /usr; while [ ! -e ~/stop ]; do echo $GREETING; sleep 0.05; done; exec sleep 100';
    await laptop.must(
      'new',
      '-d',
      `${host}:s`,
      '--idle-threshold-ms',
      '1500',
      '-e',
      'GREETING=a=b c',
      '--cols',
      '50',
      '--rows',
      '9',
      '-c',
      command,
    );
    await expect.poll(() => laptop.json('status', `${host}:s`), { timeout: 20_000 }).toMatchObject({ state: 'active' });
    writeFile(join(host === 'local' ? laptop.home : lab.hostHome, 'stop'), '');
    await laptop.must('wait', `${host}:s`, '--idle');
    const number = expect.any(Number);
    expect(await laptop.json('status', `${host}:s`)).toMatchObject({
      ...{ host, name: 's', pid: number, alive: true, state: 'idle', stateMs: number, idleMs: number, exitCode: null },
      ...{ socket: expect.stringMatching(/\.sock$/), command, foreground: 'sleep 100', clients: 0, cols: 50, rows: 9 },
      ...(process.platform === 'linux' && { cwd: '/usr' }),
    });
    expect(await laptop.must('capture', `${host}:s`, '--lines', '2')).toBe('a=b c\na=b c\n');
  });

  test('capture gives rendered text, with colours only if asked', async () => {
    const { laptop } = await openLab();
    await laptop.must(
      'new',
      '-d',
      `${host}:s`,
      '--cols',
      '10',
      '-c',
      String.raw`printf 'wrong\rright\n\033[31mred\033[0m 漢字 and a long line\n'`,
    );
    await laptop.must('wait', `${host}:s`);
    expect(await laptop.must('capture', `${host}:s`)).toBe('right\nred 漢字 and a long line\n');
    expect(await laptop.must('capture', `${host}:s`, '--ansi', '--lines', '1')).toBe(
      '\x1b[0;31mred\x1b[0m 漢字 and a long line\n',
    );
  });

  test('wait matches rendered text, old or only new, and times out with 124', async () => {
    const { laptop } = await openLab();
    const target = `${host}:s`;
    await laptop.must(
      'new',
      '-d',
      target,
      '-c',
      String.raw`stty -echo; printf 'RE\033[1mADY 1\033[0m\n'; while read x; do echo "READY $x"; [ $x != end ] || exit 4; done`,
    );
    expect(await laptop.json('wait', target, '--match', '^READY \\d$')).toMatchObject([
      { reason: 'match', line: 'READY 1' },
    ]);
    expect((await laptop.run('wait', target, '--match', 'READY', '--new', '--timeout', '1')).code).toBe(124);
    const waiting = laptop.start(['wait', target, '--match', 'READY', '--new', '--json']);
    await until(async () => (await laptop.must('input', target, '2', '--enter')) === '' && waiting.code === 0);
    expect(waiting.stdout).toContain('READY 2');
    await laptop.must('input', target, 'end', '--enter');
    expect(await laptop.run('wait', target, '--match', 'never')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('ended with code 4'),
    });
    expect([(await laptop.run('wait', target)).code, (await laptop.run('wait', target, '--idle')).code]).toEqual([
      4, 0,
    ]);
  });
});

test('input types text, keys and stdin, and pastes several lines where the program asked for that', async () => {
  const lab = await openLab();
  for (const [name, preface, expected] of [
    ['plain', '', 'é\x03\x1b[A\ra\nb\n'],
    ['asking', '\\033[?2004h\\033[?1h', 'é\x03\x1bOA\r\x1b[200~a\nb\n\x1b[201~'],
  ]) {
    await lab.laptop.must('new', '-d', `devbox:${name}`, '--', ...keyLogger(lab.hostPath(name), preface));
    await lab.laptop.must('wait', `devbox:${name}`, '--match', 'ready');
    await lab.laptop.must('input', `devbox:${name}`, 'é', '--key', 'C-c', '--key', 'Up', '--enter');
    await lab.laptop.start(['input', `devbox:${name}`, '-'], { input: 'a\nb\n' }).done;
    await expect.poll(() => fs.readFileSync(lab.hostPath(name), 'utf8')).toBe(expected);
  }
});

test('input is delivered once, and wait still answers, across reconnects', async () => {
  const lab = await openLab();
  const file = lab.hostPath('typed');
  const text = Array.from({ length: 400_000 }, (_, index) => `#${index + 1};`).join('');
  await lab.laptop.must(
    'new',
    '-d',
    'devbox:s',
    '-c',
    `stty raw -echo; echo ready; head -c ${text.length} > typed; echo full; exit 6`,
  );
  await lab.laptop.must('wait', 'devbox:s', '--match', 'ready');
  const waits = [lab.laptop.start(['wait', 'devbox:s']), lab.laptop.start(['wait', 'devbox:s', '--match', 'full'])];
  lab.link.reshape({ bitsPerSecond: 20e6 });
  const typing = lab.laptop.start(['input', 'devbox:s', '-'], { input: text });
  for (const bytes of [0.5e6, 1.2e6, 2e6]) {
    await until(() => fs.existsSync(file) && fs.statSync(file).size > bytes);
    lab.link.reset();
  }
  expect((await Promise.all([typing, ...waits].map(({ done }) => done))).map(({ code }) => code)).toEqual([0, 6, 0]);
  expect(fs.readFileSync(file, 'utf8') === text).toBe(true);
});

test('a pathological pattern costs only the command that gave it', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s', '-c', `echo ${'a'.repeat(60)}b; read x`);
  const slow = laptop.start(['wait', 'local:s', '--match', '^(a+)+$']);
  expect((await laptop.json('status', 'local:s')).alive).toBe(true);
  expect(await slow.done).toMatchObject({ code: 1, stderr: expect.stringContaining('takes too long') });
  expect((await laptop.run('wait', 'local:s', '--match', '^(a+)+$', '--timeout', '1')).code).toBe(124);
});

test('wait takes several sessions: all of them, or with --any the first', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:slow', '-c', 'read x; exit 0');
  await laptop.must('new', '-d', 'devbox:quick', '-c', 'exit 3');
  expect(await laptop.run('wait', '--any', 'local:slow', 'devbox:quick')).toMatchObject({
    code: 3,
    stdout: 'devbox:quick\n',
  });
  const all = laptop.start(['wait', 'local:slow', 'devbox:quick', '--json']);
  await laptop.must('input', 'local:slow', '--enter');
  expect([(await all.done).code, JSON.parse(all.stdout).map(({ exitCode }) => exitCode)]).toEqual([3, [0, 3]]);
});
