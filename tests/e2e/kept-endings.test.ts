// An ending is kept until someone has seen it, and then it is gone.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab, until, writeFile } from '../lab';
import { leaks } from '../lab/accounts';

const HOUR_MS = 3_600_000;
const keepersLeft = (lab) => until(() => lab.hostProcesses('keeper.cjs').length === 0);
const hasEnded = (laptop, target) => until(async () => !(await laptop.json('status', target)).alive);

async function backdate(laptop, target, ms) {
  const { id, socket } = await laptop.json('status', target);
  const file = join(dirname(socket), '../sessions', `${id}.json`);
  const record = JSON.parse(fs.readFileSync(file, 'utf8'));
  fs.writeFileSync(file, JSON.stringify({ ...record, ending: { ...record.ending, at: record.ending.at - ms } }));
}

test.each([[['devbox:build']], [['new', 'devbox:build']], [['attach', '-c', 'devbox:build']]])(
  '%j shows how the earlier session ended, and then gives a new shell',
  async (args) => {
    const { laptop } = await openLab();
    await laptop.must('new', '-d', 'devbox:build', '-c', 'echo first; seq 40; echo boom; exit 2');
    await hasEnded(laptop, 'devbox:build');
    const pane = laptop.pane(['hawser', ...args]);
    await pane.see(/host\$[\s\S]*had ended with code 2[\s\S]*boom/);
    expect(pane.history()).toMatch(/first[\s\S]*boom[\s\S]*with code 2[\s\S]*host\$/);
    expect(await laptop.json('ls')).toMatchObject([{ name: 'build', alive: true }]);
  },
);

test('new -d and rename tell an ending that nobody has seen, and only such a one', async () => {
  const { laptop } = await openLab();
  const job = ['new', '-d', 'local:job', '-c', 'echo boom; exit 2'];
  const told = 'hawser: the earlier local:job had ended with code 2, after:\nhawser:   boom\n';
  await laptop.must(...job);
  await hasEnded(laptop, 'local:job');
  expect(await laptop.run(...job)).toMatchObject({ code: 0, stdout: 'local:job\n', stderr: told });
  await laptop.run('wait', 'local:job');
  expect(await laptop.run(...job)).toMatchObject({ code: 0, stderr: '' });
  await hasEnded(laptop, 'local:job');
  await laptop.must('new', '-d', 'local:other');
  expect(await laptop.run('rename', 'local:other', 'job')).toMatchObject({ code: 0, stderr: told });
});

test('a job started with -d keeps its ending for a script even if a terminal saw it, and a shell does not', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:job', '-c', 'echo ready; read x; echo result; exit 4');
  await laptop.must('new', '-d', 'devbox:shell');
  const [job, shell] = [laptop.terminal(['attach', 'devbox:job']), await laptop.shell(['attach', 'devbox:shell'])];
  await job.see('ready');
  job.type('\r');
  shell.type('exit\r');
  expect([await job.exited, await shell.exited]).toEqual([4, 0]);
  await until(async () => (await laptop.json('ls')).length === 1);
  expect((await laptop.run('wait', 'devbox:job')).code).toBe(4);
  expect(await laptop.must('capture', 'devbox:job')).toContain('result');
});

test('kill leaves no output on disk, and clients that follow or are away still get all of it', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(lab.hostPath('job'), 'trap "echo last-$((6*7)); exit 9" TERM; echo secret-$((6*7)); sleep 100 & wait');
  await laptop.must('new', '-d', 'devbox:s', '--', 'sh', 'job');
  const tails = ['direct:s', 'devbox:s'].map((target) => laptop.start(['tail', target]));
  await Promise.all(tails.map((tail) => tail.says('secret-42')));
  lab.link.refuse();
  await laptop.must('kill', 'direct:s');
  await tails[0].done;
  expect(leaks(lab, 'secret-42')).toEqual([]);
  lab.link.restore();
  for (const { done } of tails) expect(await done).toMatchObject({ code: 9, stdout: 'secret-42\r\nlast-42\r\n' });
  await keepersLeft(lab);
  expect(leaks(lab, 'secret-42')).toEqual([]);
});

test('an unseen ending outlasts a weekend, and clean finds ended sessions with its defaults', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const ages = { weekend: 72 * HOUR_MS, lunch: 2 * HOUR_MS, fresh: 0, ancient: 31 * 24 * HOUR_MS };
  for (const [name, ms] of Object.entries(ages)) {
    await laptop.must('new', '-d', `devbox:${name}`, '--', 'true');
    await hasEnded(laptop, `devbox:${name}`);
    await backdate(laptop, `devbox:${name}`, ms);
  }
  expect((await laptop.json('ls')).map(({ name }) => name)).toEqual(['weekend', 'lunch', 'fresh']);
  expect((await laptop.json('clean', 'devbox', '--force')).map(({ name }) => name)).toEqual(['weekend', 'lunch']);
  expect(await laptop.json('ls')).toMatchObject([{ name: 'fresh' }]);
});
