import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive, openLab, signal, until, writeFile } from '../lab';
import { leaks } from '../lab/accounts';
import { firstBreak, numbersIn } from '../lab/programs';

function sessionFiles(lab, suffix = '') {
  const root = lab.hostPath('.local/state/hawser');
  return fs
    .readdirSync(root, { recursive: true })
    .filter((name) => name.includes('/sessions/') && name.endsWith(suffix))
    .map((name) => join(root, name));
}

function onDisk(lab, suffix) {
  try {
    return sessionFiles(lab, suffix)
      .map((path) => fs.readFileSync(path, 'utf8'))
      .join();
  } catch {
    return onDisk(lab, suffix);
  }
}

/** Signals every process of the host, the youngest first, and lets the laptop back in once all are gone. */
async function reboot(lab, ...signals) {
  lab.link.refuse();
  const pids = lab
    .hostProcesses()
    .map(({ pid }) => pid)
    .sort((a, b) => b - a);
  for (const pid of pids) for (const name of signals) signal(pid, name);
  await until(() => !pids.some(isAlive));
  lab.link.restore();
}

test('after an orderly shutdown, Enter brings back directory and history, and Up the command', async () => {
  const lab = await openLab();
  fs.mkdirSync(lab.hostPath('a b'));
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:work', '-e', 'TOKEN=hunter22'], { cols: 160 });
  await pane.see('host$');
  pane.line(`cd 'a b'; echo before-$((6 * 7)); sh -c 'echo ran >> runs; sleep 999; :' "x $TOKEN" | cat`);
  await until(() => onDisk(lab, '.bookmark').includes('| cat'));
  expect(onDisk(lab)).not.toMatch(/hunter22|before-42/);

  await reboot(lab, 'SIGTERM', 'SIGHUP');
  await pane.see(/devbox:work was lost[\s\S]*Enter restores it/);
  expect(await lab.laptop.json('ls', 'devbox')).toMatchObject([{ state: 'lost', cwd: lab.hostPath('a b') }]);
  pane.keys('Enter');
  const command = `sh -c 'echo ran >> runs; sleep 999; :' 'x '"$TOKEN" | cat`;
  await pane.see(/which Up brings back[\s\S]*host\$/);
  pane.keys('Up');
  await pane.see(`host$ ${command}`);
  expect(await lab.laptop.must('capture', 'devbox:work')).toMatch(/^before-42\n[\s\S]*restored after[\s\S]*TOKEN/m);
  expect(await lab.laptop.json('ls', 'devbox')).toMatchObject([{ alive: true, cwd: lab.hostPath('a b') }]);
  expect([fs.readFileSync(lab.hostPath('a b/runs'), 'utf8'), onDisk(lab, '.history')]).toEqual(['ran\n', '']);
});

test("a job's arguments are in the bookmark alone, and only until the job ends", async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell(['new', 'devbox:work']);
  const places = () => leaks(lab, 'an-argument').filter((place) => place.startsWith(lab.dir));
  terminal.type('grep an-argument\r');
  await until(() => onDisk(lab, '.bookmark').includes('an-argument'));
  expect(places()).toEqual(sessionFiles(lab, '.bookmark'));
  terminal.type('\x03');
  await until(() => !onDisk(lab).includes('an-argument'));
  expect(places()).toEqual([]);
});

test('after a power cut, restore starts all lost sessions with their options, and history only where it was kept', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  fs.mkdirSync(lab.hostPath('deep/er'), { recursive: true });
  const job = (name) => ['-c', `echo said-$((6 * 7)); echo ran >> ~/${name}; sleep 999`];
  await laptop.must('new', '-d', 'devbox:kept', '--keep-history', '--cwd', 'deep/er', ...job('kept'));
  await laptop.must('new', '-d', 'devbox:plain', '--on-exit', 'touch ~/ended', '--record', 'r.cast', ...job('plain'));
  await laptop.must('new', '-d', 'devbox:older', ...job('older'));
  const { id } = await laptop.json('status', 'devbox:older');
  await until(() => onDisk(lab, '.history').includes('said-42'));
  await reboot(lab, 'SIGKILL');
  // What a cut in the middle of a write leaves, and what the released version leaves.
  for (const path of [...sessionFiles(lab, '.history'), ...sessionFiles(lab, '.bookmark')])
    writeFile(`${path}.tmp`, '{"for');
  fs.rmSync(sessionFiles(lab, `${id}.bookmark`)[0]);
  fs.rmdirSync(lab.hostPath('deep/er'));

  expect(await laptop.must('restore', '--run', 'devbox:older')).toBe('devbox:older\n');
  expect(await laptop.run('restore', 'devbox')).toMatchObject({
    code: 0,
    stdout: 'devbox:kept\ndevbox:plain\n',
    stderr: `hawser: ${lab.hostPath('deep/er')} is gone, so kept starts in ${lab.hostPath('deep')}\n`,
  });
  expect(await laptop.must('capture', 'devbox:kept')).toMatch(/^said-42\n/);
  expect(await laptop.must('capture', 'devbox:plain')).toMatch(/^\[hawser: restored[\s\S]*was: echo said/);
  const runs = (name) => fs.readFileSync(lab.hostPath(name), 'utf8');
  await until(() => runs('older') === 'ran\nran\n');
  expect([runs('kept'), runs('plain'), fs.existsSync(lab.hostPath('r.restored-1.cast'))]).toEqual([
    'ran\n',
    'ran\n',
    true,
  ]);
  expect(await laptop.run('restore', 'devbox:kept')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is running'),
  });
  await laptop.must('kill', 'devbox:plain');
  await until(() => fs.existsSync(lab.hostPath('ended')));

  await reboot(lab, 'SIGKILL');
  await laptop.terminal(['attach', 'devbox:kept']).see(/said-42[\s\S]*was: echo said[\s\S]*host\$/);
  await laptop.must('kill', 'devbox:kept', 'devbox:older');
  expect(sessionFiles(lab).filter((path) => /bookmark|history/.test(path))).toEqual([]);
});

test('a power cut in the middle of saving the history leaves the last whole one', async () => {
  const lab = await openLab();
  lab.laptop.configure('[defaults]\nhistory-lines = 50000');
  const program = "seq -f '#%g; a line that is long enough to take its time' 30000; while sleep 1; do echo more; done";
  await lab.laptop.must('new', '-d', 'devbox:kept', '--keep-history', '-c', program);
  await until(() => onDisk(lab, '.history').includes('#30000;'));
  const [{ pid }] = lab.hostProcesses('keeper.cjs');
  const [history] = sessionFiles(lab, '.history');
  let caught = false;
  const watcher = fs.watch(dirname(history), () => {
    signal(pid, 'SIGSTOP');
    // A rename that had begun ends before the keeper stands still.
    while (!String(execFileSync('ps', ['-o', 'state=', '-p', String(pid)])).startsWith('T'));
    caught = fs.existsSync(`${history}.tmp`);
    if (caught) watcher.close();
    else signal(pid, 'SIGCONT');
  });
  await until(() => caught, undefined, 60_000).finally(() => watcher.close());
  await reboot(lab, 'SIGKILL');
  await lab.laptop.must('restore', 'devbox');
  const numbers = numbersIn(await lab.laptop.must('capture', 'devbox:kept'));
  expect([numbers.length, firstBreak(numbers)]).toEqual([30_000, undefined]);
});
