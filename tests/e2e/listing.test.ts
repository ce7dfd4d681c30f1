import { expect, test } from 'vitest';
import { openLab, signal, until } from '../lab';

test('ls lists what it can reach, names what it cannot, and then fails', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'devbox:far');
  lab.link.refuse();
  const unreachable = expect.stringMatching(/^hawser: devbox is unreachable: .*\n$/);
  expect(await laptop.run('ls')).toMatchObject({ code: 1, stdout: '', stderr: unreachable });
  await laptop.must('new', '-d', 'local:near');
  const { code, stdout, stderr } = await laptop.run('ls', '--json');
  expect([code, JSON.parse(stdout), stderr]).toMatchObject([1, [{ name: 'near' }], unreachable]);
  signal(laptop.processes('tunnel.cjs')[0].pid, 'SIGSTOP');
  expect(await laptop.run('ls')).toMatchObject({ code: 1, stderr: unreachable });
});

test('with no tunnel, ls names the hosts that had sessions and no others', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'direct:brief');
  await laptop.must('kill', 'direct:brief');
  await laptop.must('new', '-d', 'devbox:work');
  laptop.signalAll('SIGKILL');
  await until(() => laptop.processes().length === 0);
  const hint = 'hawser: devbox had sessions and is not connected; to look: hawser ls devbox\n';
  expect(await laptop.run('ls')).toMatchObject({ code: 0, stderr: hint });
  await laptop.must('kill', 'devbox:work');
  await laptop.must('disconnect', 'devbox');
  expect(await laptop.run('ls')).toMatchObject({ code: 0, stderr: 'hawser: no sessions\n' });
});
