import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { PROBE_ANSWER } from '../../src/screen/program-status';
import { openLab, until } from '../lab';
import { keyLogger } from '../lab/programs';
import { report, script } from '../lab/stand-in-agent';

test('reports show in status, ls and the board, end waits, run the hook, and reach a terminal that comes later', async () => {
  const { laptop } = await openLab();
  const question = 'Run $(touch x)?';
  const steps = [report('working'), report('blocked', question, ':kind=permission'), report('done', 'Fixed')];
  await laptop.must('new', '-d', 'local:a-bell', '--', ...script('\x07'));
  await laptop.must(
    'new',
    '-d',
    'local:fix',
    '--on-blocked',
    'echo "$HAWSER_REASON $HAWSER_MESSAGE" >> hook',
    '--',
    ...script(...steps),
  );
  const blocked = laptop.json('wait', 'local:fix', '--blocked', '--done');
  await laptop.must('input', 'local:fix', '--enter');
  const asking = { state: 'blocked', kind: 'permission', message: question, app: null, progress: null };
  expect(await blocked).toMatchObject([{ reason: 'blocked', report: asking }]);
  expect(await laptop.json('ls')).toMatchObject([
    { report: null, attention: true },
    { report: asking, state: expect.stringMatching(/active|idle/) },
  ]);
  expect(await laptop.must('status', 'local:fix')).toContain(question);
  await until(
    () =>
      fs.existsSync(laptop.path('hook')) && fs.readFileSync(laptop.path('hook'), 'utf8') === `permission ${question}\n`,
  );

  const board = laptop.terminal(['watch'], { cols: 160 });
  await board.see(/local:fix +blocked \(permission\).*Run \$[\s\S]*local:a-bell +\w+, attention/);
  board.type('\r');
  await board.see(steps[1]);
  board.type('\r');
  await board.see(steps[2]);
  expect(await laptop.json('wait', 'local:fix', '--done')).toMatchObject([{ reason: 'done', exitCode: null }]);
  await laptop.terminal(['attach', 'local:a-bell']).see('\x07');
  await until(async () => !(await laptop.json('status', 'local:a-bell')).attention);
  const ending = laptop.json('wait', 'local:a-bell', '--blocked');
  await laptop.must('input', 'local:a-bell', '--enter');
  expect(await ending).toMatchObject([{ reason: 'exit', exitCode: 0 }]);
});

test('the keeper answers the probe before what the terminal says next, and the terminal never sees it', async () => {
  const { laptop } = await openLab();
  const file = laptop.path('typed');
  const terminal = laptop.terminal(['new', 'local', '--', ...keyLogger(file, '\\033[5n\\033]7501;?\\007\\033[c')]);
  await terminal.see('ready');
  terminal.type('\x1b[0n\x1b[?62c');
  await until(() => fs.existsSync(file) && fs.readFileSync(file, 'utf8').endsWith('62c'));
  expect([fs.readFileSync(file, 'utf8'), terminal.text.includes('7501')]).toEqual([
    `\x1b[0n${PROBE_ANSWER}\x1b[?62c`,
    false,
  ]);
});
