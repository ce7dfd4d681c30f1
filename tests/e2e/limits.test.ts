// The rows of docs/limits.md that need the built command. tests/unit/limits.test.ts has others.
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { birthmarkOf } from '../../remote/state/processes';
import { connectSocket } from '../../src/daemon/sockets';
import { call } from '../../src/wire/calls';
import * as keeper from '../../src/wire/keeper';
import * as requests from '../../src/wire/laptop';
import { openLab, until, writeFile } from '../lab';

const fails = (code, text) => ({ code, stderr: expect.stringContaining(text) });

test('a host runs 500 sessions and no more', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:real');
  const directory = join((await laptop.json('info')).stateDir, 'sessions');
  const file = fs.readdirSync(directory).find((name) => name.endsWith('.json'));
  const record = JSON.parse(fs.readFileSync(join(directory, file)));
  const running = { pid: process.pid, birthmark: birthmarkOf(process.pid) };
  for (let index = 0; index < 498; index++) {
    const id = String(index).padStart(12, '0');
    writeFile(join(directory, `${id}.json`), JSON.stringify({ ...record, id, name: id, keeper: running }));
  }
  await laptop.must('new', '-d', 'local:last');
  expect(await laptop.run('new', '-d', 'local:over')).toMatchObject(fails(1, 'limit of 500 running sessions'));
});

test('a session takes 256 streams, and keeps 32 for clients that are away', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s');
  const { socket: path } = await laptop.json('status', 'local:s');
  const open = async (token, resume = false) => {
    const socket = await connectSocket(path);
    await call(socket, keeper.attach, { token: `token-${token}-x`, resume, role: 'watcher', start: 'ring' });
    return socket.resume();
  };
  const sockets = [];
  for (let index = 0; index < 256; index++) sockets.push(await open(index));
  await expect(open('over')).rejects.toThrow('limit of 256 connected clients');
  for (const socket of sockets.splice(0, 32)) socket.destroy();
  await until(async () => (await laptop.json('status', 'local:s')).clients === 224);
  sockets.push(await open('next'));
  await expect(open(0, true)).rejects.toMatchObject({ code: 'expired' });
  sockets.push(await open(1, true));
  for (const socket of sockets) socket.destroy();
});

test('sizes of window, ring, history, input, config, --setup file and socket path are held to their limits', async () => {
  const { laptop } = await openLab();
  laptop.configure(`[defaults]\nhistory-lines = 1000000\n#${'x'.repeat(2 ** 20 - 36)}`);
  await laptop.must(
    'new',
    '-d',
    'local:s',
    '--cols',
    '2000',
    '--rows',
    '1000',
    '--ring-buffer-size',
    '1G',
    '--',
    'cat',
  );
  const long = `/${'x'.repeat(103)}`;
  writeFile(laptop.path('history.toml'), '[defaults]\nhistory-lines = 1000001');
  fs.symlinkSync('/dev/zero', laptop.path('endless'));
  fs.truncateSync(writeFile(laptop.path('large'), ''), 512 * 1024 + 1);
  for (const [args, expected] of [
    [['new', '-d', 'local', '--cols', '2001'], fails(2, 'from 1 to 2000')],
    [['new', '-d', 'local', '--rows', '1001'], fails(2, 'from 1 to 1000')],
    [['new', '-d', 'local', '--ring-buffer-size', '1023'], fails(2, 'from 1024 to 1073741824')],
    [['new', '-d', 'local', '--ring-buffer-size', '1025M'], fails(2, 'from 1024 to 1073741824')],
    [['ls', '--config', 'history.toml'], fails(1, 'from 0 to 1000000')],
    [['ls', '--config', '/dev/zero'], fails(1, 'larger than 1048576 bytes')],
    [['airgap', '-d', 'local', '--setup', 'large'], fails(1, 'over 512.0 KiB')],
    [['airgap', '-d', 'local', '--setup', 'endless'], fails(1, 'over 512.0 KiB')],
    ...['lf', 'rf'].flatMap((command) =>
      [`0:${long}`, `${long}:9`, `0:~/${'x'.repeat(95)}`].map((spec) => [
        [command, 'local', spec],
        fails(1, 'at most 103 bytes'),
      ]),
    ),
  ])
    expect({ args, ...(await laptop.run(...args)) }).toMatchObject({ args, ...expected });
  const typing = laptop.start(['input', 'local:s', '-'], { input: Buffer.alloc(64 * 2 ** 20 + 1) });
  expect(await typing.done).toMatchObject(fails(1, 'over 64 MiB'));
  fs.truncateSync(laptop.path('large'), 512 * 1024);
  await laptop.must('airgap', '-d', 'local', '--setup', 'large');
});

test('a transferred path may be 256 directories deep, and what is deeper is named', async () => {
  const { laptop } = await openLab();
  const deep = Array(255).fill('d').join('/');
  for (const name of ['fits', 'd/over']) writeFile(laptop.path(deep, name), 'x');
  expect(await laptop.run('send', '-r', 'd', '--to', 'local:in')).toMatchObject(
    fails(1, 'over: it lies deeper than 256'),
  );
  expect(fs.readdirSync(laptop.path('in', deep))).toEqual(['d', 'fits']);
});

test("a session's unfinished and oversized requests are refused, and the client serves on", async () => {
  const { laptop } = await openLab();
  const terminal = await laptop.shell(['new', 'local:s', '--no-forward-open']);
  const { socket: path } = await laptop.json('status', 'local:s');
  const channel = async () => {
    const socket = await connectSocket(path);
    await call(socket, keeper.laptop, {});
    return socket;
  };
  const unfinished = async (bytes) => {
    const [socket, frame] = [await channel(), Buffer.alloc(bytes)];
    frame[0] = 0x10;
    frame.writeUInt32BE(bytes, 1);
    socket.write(frame);
    let answer = '';
    socket
      .on('data', (chunk) => (answer += chunk))
      .on('end', () => socket.destroy())
      .resume();
    return { closed: new Promise((done) => socket.on('close', () => done(answer))) };
  };
  const pending = [];
  for (let index = 0; index < 200; index++) pending.push(await unfinished(64 * 1024));
  expect(await (await unfinished(64 * 1024 + 1)).closed).toContain('at most 65536 bytes');
  const answers = await Promise.all(pending.map(({ closed }) => closed));
  expect(answers.filter((answer) => !answer.includes('too many requests are unfinished'))).toHaveLength(128);
  await expect(call(await channel(), requests.open, { url: 'http://a/' })).rejects.toThrow('turned off');
  expect((await terminal.run('echo fine')).output).toBe('fine\n');
});

test('a socket takes 4096 connections at once', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s');
  const { socket: path } = await laptop.json('status', 'local:s');
  const sockets = [];
  const isGreeted = () =>
    new Promise((done) =>
      sockets.push(
        connect(path)
          .on('data', () => done(true))
          .on('error', () => {})
          .on('close', () => done(false)),
      ),
    );
  await until(isGreeted);
  while (sockets.length < 5000 && (await isGreeted()));
  expect(sockets.length - 1).toBe(4096);
  for (const socket of sockets) socket.destroy();
  await until(async () => (await laptop.json('status', 'local:s')).state !== 'unresponsive');
});

test('a transferred path of over 4096 bytes is named, and the rest arrives', async () => {
  const { laptop } = await openLab();
  const name = 'x'.repeat(250);
  await laptop.spawn([
    'bash',
    '-c',
    `mkdir t; cd t; echo > fits; for i in $(seq 17); do mkdir ${name}; cd ${name}; done`,
  ]).done;
  expect(await laptop.run('send', '-r', 't', '--to', 'local:in')).toMatchObject(
    fails(1, `${name}: the name is too long`),
  );
  expect(fs.existsSync(laptop.path('in/t/fits'))).toBe(true);
  await laptop.spawn(['rm', '-r', 't', 'in']).done;
});

test('a client stops reading its terminal when 64 MiB of keys wait', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s', '-c', 'stty raw -echo; echo ready; sleep 100');
  const typist = `import os, pty, select
pid, terminal = pty.fork()
if pid == 0: os.execvp('hawser', ['hawser', 'attach', 'local:s'])
while b'ready' not in os.read(terminal, 65536): pass
os.set_blocking(terminal, False)
typed = 0
while typed < 100 << 20 and select.select([], [terminal], [], 2 if typed > 64 << 20 else 30)[1]:
  try: typed += os.write(terminal, b'x' * 65536)
  except BlockingIOError: pass
print(typed >> 20)`;
  const mebibytes = Number((await laptop.spawn(['python3', '-c', typist]).done).stdout);
  // The stream's window holds 8 MiB more.
  expect([mebibytes >= 64, mebibytes <= 74]).toEqual([true, true]);
});
