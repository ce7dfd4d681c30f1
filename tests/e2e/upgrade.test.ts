import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive, openBareLab, pause, ROOT, start, until } from '../lab';

async function build(lab, version) {
  const directory = join(lab.dir, `build-${version}`);
  expect(await start([process.execPath, join(ROOT, 'scripts/build.mjs'), directory, version]).done).toMatchObject({
    code: 0,
  });
  return join(directory, 'hawser.cjs');
}

const pidOf = (processes) => processes.map(({ pid }) => pid);

test('an upgrade replaces tunnel and supervisor under a live session, and an older laptop does not undo it', async () => {
  const lab = await openBareLab();
  const { laptop } = lab;
  const older = lab.otherLaptop();
  const bundles = () => fs.readdirSync(lab.hostPath('.local/state/hawser/bundles'));
  const terminal = await laptop.shell(['new', 'devbox:old']);
  await terminal.run('kept=yes');
  await older.must('connect', 'devbox');
  const replaced = pidOf([...laptop.processes('tunnel.cjs'), ...lab.hostProcesses('supervisor.cjs')]);

  laptop.hawserPath = await build(lab, '99.0.0');
  await laptop.must('new', '-d', 'devbox:new');
  await until(() => !replaced.some(isAlive));
  expect((await laptop.json('tunnels'))[0].version).toBe('99.0.0');
  expect((await terminal.run('echo $kept')).output).toContain('yes\n');
  expect((await (await laptop.shell(['attach', 'devbox:old'])).run('echo $kept')).output).toBe('yes\n');

  const supervisor = pidOf(lab.hostProcesses('supervisor.cjs'));
  await older.must('disconnect', 'devbox');
  expect((await (await older.shell(['attach', 'devbox:new'])).run('echo fine')).output).toBe('fine\n');
  await older.must('connect', 'direct', '--transport', 'openssh');
  await pause(1000);
  expect(pidOf(lab.hostProcesses('supervisor.cjs'))).toEqual(supervisor);
  expect((await older.json('ls', 'devbox')).map(({ version }) => version === '99.0.0')).toEqual([false, true]);

  await older.must('disconnect', 'direct');
  expect(bundles()).toHaveLength(2);
  await laptop.must('kill', 'devbox:old');
  await until(() => bundles().length === 1);
});

test('a peer of another protocol is explained, not waited for', async () => {
  const lab = await openBareLab();
  await lab.laptop.must('new', '-d', 'devbox:s');
  const alien = lab.otherLaptop();
  alien.hawserPath = await build(lab, '0.0.1');
  const directory = dirname(alien.hawserPath);
  for (const file of fs.readdirSync(directory).filter((name) => name.startsWith('relay'))) {
    const text = fs.readFileSync(join(directory, file), 'utf8');
    fs.writeFileSync(join(directory, file), text.replace(/(op:\w+\.name,protocol:)[\w$]+/, '$12'));
  }
  expect(await alien.run('ls', 'devbox')).toMatchObject({
    code: 255,
    stderr: expect.stringMatching(/protocol 2 and the other 1; install the same/),
  });
  expect((await lab.laptop.json('status', 'devbox:s')).alive).toBe(true);
});
