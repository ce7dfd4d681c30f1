import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { SOCKET_CHECK_MS } from '../../src/daemon/sockets';
import { openLab, pause, signal, until } from '../lab';

/** How often the main thread has gone to sleep. */
const sleeps = (pid) => /^voluntary_ctxt_switches:\s+(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1];

test('an idle keeper does not wake, and its files come back with a supervisor and without one', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'local:idle');
  const { socket, id } = await lab.laptop.json('status', 'local:idle');
  const record = socket.replace(/run\/[^/]*$/, `sessions/${id}.json`);
  const [keeper] = lab.laptop.processes('keeper.cjs');
  const comeBack = async () => {
    for (const path of [socket, record]) {
      fs.rmSync(path);
      await until(() => fs.existsSync(path));
    }
  };
  if (process.platform === 'linux') {
    await until(async () => {
      const before = sleeps(keeper.pid);
      await pause(SOCKET_CHECK_MS * 1.2);
      return sleeps(keeper.pid) === before;
    });
  }
  await comeBack();
  signal(lab.laptop.processes('supervisor.cjs')[0].pid, 'SIGKILL');
  await comeBack();
  expect(await lab.laptop.json('ls', 'local')).toMatchObject([{ name: 'idle', alive: true }]);
});

test('an idle tunnel puts back its socket, and the directory of that, time after time', async () => {
  const lab = await openLab();
  await lab.laptop.must('connect', 'devbox');
  const [{ socket }] = await lab.laptop.json('tunnels');
  const [{ pid }] = lab.laptop.processes('tunnel.cjs');
  for (const path of [socket, dirname(socket), socket, socket]) {
    fs.rmSync(path, { recursive: true });
    await until(() => fs.existsSync(socket));
  }
  expect(await lab.laptop.json('tunnels')).toMatchObject([{ socket, state: 'connected' }]);
  expect(lab.laptop.processes('tunnel.cjs')).toMatchObject([{ pid }]);
});
