// hawser removes and kills only what is its own and really dead.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { HAWSER, isAlive, openLab, rootTest, signal, until, writeFile } from '../lab';
import { echoServer, exchange, listen } from '../lab/servers';

test('a forwarded socket leaves its neighbours alone, and replaces nothing but a dead socket', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const port = await listen(echoServer());
  const neighbours = ['pg/a.lock', 'pg/b.lock/inner', 'pg/empty'].map((name) => writeFile(laptop.path(name), ''));
  for (const name of ['a', 'b']) {
    const path = laptop.path('pg', name);
    await laptop.spawn([
      'node',
      '-e',
      'net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))',
      path,
    ]).done;
    await laptop.start(['lf', 'devbox', `./pg/${name}:${port}`]).says('forwarding');
    expect(String(await exchange({ path }, 'ping'))).toBe('ping');
    expect((await laptop.run('lf', 'devbox', `./pg/${name}:${port}`)).stderr).toContain('another program listens');
  }
  expect((await laptop.run('lf', 'devbox', `./pg/empty:${port}`)).stderr).toContain('a file is in the way');
  expect(neighbours.filter((path) => !fs.statSync(path).isFile())).toEqual([]);
  expect(fs.readdirSync(laptop.path('pg'))).toEqual(['a', 'a.lock', 'b', 'b.lock', 'empty']);
});

rootTest('a supervisor in another PID namespace sees the sessions as they are, and kills them', async () => {
  const { laptop } = await openLab();
  const sandboxed = (...args) => laptop.spawn(['unshare', '-pf', '--mount-proc', 'node', HAWSER, ...args]).done;
  for (const name of ['kept', 'killed']) await laptop.must('new', '-d', `local:${name}`, '--', 'sleep', '100');
  const [kept, killed] = await laptop.json('ls');
  const [supervisor] = laptop.processes('supervisor.cjs');
  signal(supervisor.pid, 'SIGKILL');
  await until(() => !isAlive(supervisor.pid));
  fs.rmSync(kept.socket);
  expect(JSON.parse((await sandboxed('ls', '--json')).stdout)).toMatchObject([{ alive: true }, { alive: true }]);
  expect((await sandboxed('kill', 'local:killed')).code).toBe(0);
  expect([isAlive(kept.pid), isAlive(killed.pid)]).toEqual([true, false]);
  expect(await laptop.json('ls')).toMatchObject([{ name: 'kept', alive: true }]);
});

test('a running session that was wrongly marked lost comes back', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s', '--', 'sleep', '100');
  const { id, pid } = await laptop.json('status', 'local:s');
  const file = `${(await laptop.json('info')).stateDir}/sessions/${id}.json`;
  fs.writeFileSync(
    file,
    JSON.stringify({ ...JSON.parse(fs.readFileSync(file)), ending: { at: Date.now(), code: null } }),
  );
  expect(await laptop.json('ls')).toMatchObject([{ alive: true }]);
  await laptop.must('kill', 'local:s');
  expect(isAlive(pid)).toBe(false);
});

test("the macOS way of finding processes ends a session's jobs, and spares a session that got its terminal", async () => {
  const { laptop } = await openLab();
  laptop.env.HAWSER_SYSTEM = 'macos';
  const running = (command) => laptop.processes().filter((one) => one.command === command);
  await laptop.must(
    'new',
    '-d',
    'local:failing',
    '--restart',
    'on-failure',
    '-c',
    'nohup sleep 1004 >/dev/null & exit 1',
  );
  await laptop.must('wait', 'local:failing', '--match', 'restarting in 2s');
  const terminal = await laptop.shell(['new', 'local:bystander']);
  await terminal.run('(sleep 1005 &)');
  await laptop.must('kill', 'local:failing');
  expect([running('sleep 1004').length, running('sleep 1005').length]).toEqual([0, 1]);
  expect((await laptop.json('status', 'local:bystander')).foreground).toBe('/bin/bash');
  await laptop.must('kill', 'local:bystander');
  expect(running('sleep 1005')).toEqual([]);
});
