import { expect, test } from 'vitest';
import { openLab } from '../lab';

test('a session cannot be shown in itself, directly or through others, in whichever order they were joined', async () => {
  const { laptop } = await openLab();
  for (const name of ['a', 'b', 'c']) await laptop.must('new', '-d', `local:${name}`);
  const type = (name, line) => laptop.must('input', `local:${name}`, line, '--enter');
  const shown = (name, text) => laptop.must('wait', `local:${name}`, '--match', text, '--timeout', '30');
  await type('c', 'echo in-$HAWSER_SESSION_NAME');
  await type('b', 'hawser attach local:c');
  await shown('b', 'in-c');
  await type('a', 'hawser attach local:b');
  await shown('a', 'in-c');
  const commands = ['attach local:a', 'attach --read-only local:b', 'local:a', 'tail local:a', 'tail local:c'];
  for (const [index, command] of commands.entries()) {
    await type('c', `hawser ${command}; echo code-${index}-$?`);
    await shown('c', `code-${index}-1`);
  }
  await type('c', 'hawser tail local:c | cat; timeout 1 hawser tail local:c > log; echo logged-$?');
  await shown('c', 'logged-124');
  const text = await laptop.must('capture', 'local:c');
  expect([text.match(/would loop without end/g).length, text.match(/shown in itself/g).length]).toEqual([4, 2]);
});

test('a circle through another machine is refused too', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:inner');
  const terminal = await laptop.shell(['new', 'local:outer']);
  terminal.type('hawser attach devbox:inner\r');
  await terminal.see('host$ ');
  const { output, code } = await terminal.run(`HOME=${laptop.home} hawser attach local:outer`);
  expect([code, output]).toEqual([1, expect.stringContaining('already shown inside session outer')]);
});
