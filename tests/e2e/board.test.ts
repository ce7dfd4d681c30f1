import { expect, test } from 'vitest';
import { openLab, until } from '../lab';

test('ls fits the terminal, keeps text as text, and is not held up by an unreachable host', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'local:漢字', '--', 'sh', '-c', `read x # \x1b[2J ${'long '.repeat(40)}`);
  await laptop.must('new', '-d', 'devbox:far');
  lab.link.silence();
  const terminal = laptop.terminal(['ls'], { cols: 72, env: { NO_COLOR: '1' } });
  expect(await terminal.exited).toBe(1);
  const [header, row, problem] = terminal.text.split('\r\n');
  expect(problem).toContain('devbox is unreachable');
  expect(header.split(/ +/)).toEqual(['NAME', 'STATE', 'COMMAND', 'DIRECTORY', 'CLIENTS', 'IDLE', 'AGE']);
  expect([
    row.startsWith('local:漢字'),
    row.includes('…'),
    row.length + 2 <= 72,
    terminal.text.includes('\x1b'),
  ]).toEqual([true, true, true, false]);
});

test('watch shows all hosts live with a preview, rings when a session goes idle, and Enter attaches', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:first', '--classifier', 'none', '-c', 'echo preview of first; read x');
  const pane = laptop.pane(['sh', '-c', 'hawser watch; echo "left with $?"; cat'], { cols: 100 });
  pane.tmux('set-hook', '-g', 'alert-bell', 'set -g @rang yes');
  pane.tmux('set', '-g', 'bell-action', 'any');
  await pane.see(/^preview of first/m);
  await laptop.must(
    'new',
    '-d',
    'devbox:second',
    '--idle-threshold-ms',
    '1000',
    '-c',
    'until [ -e stop ]; do echo busy; sleep 0.1; done; echo asking; cat',
  );
  await pane.see(/devbox:second +active/);
  expect(pane.show('#{@rang}')).toBe('');
  await laptop.must('new', '-d', 'devbox:stopper', '--classifier', 'none', '-c', 'touch stop; cat');
  await pane.see(/devbox:second +idle/);
  await until(() => pane.show('#{@rang}') === 'yes');
  pane.keys('Down');
  await pane.see(/^asking/m);
  pane.keys('Enter');
  await pane.gone('STATE');
  await pane.see('asking');
  pane.type('~.');
  await pane.see('> devbox:second');
  pane.type('q');
  await pane.see('left with 0');
});

test('attach with only a host takes its one session, and offers a picker for several', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:one');
  expect((await (await laptop.shell(['attach', 'devbox'])).run('echo $HAWSER_SESSION_NAME')).output).toBe('one\n');
  await laptop.shell(['attach', '-c', 'devbox:two']);
  const pane = laptop.pane(['hawser', 'attach', 'devbox']);
  await pane.see(/> devbox:one[\s\S]*devbox:two/);
  pane.keys('j', 'Enter');
  await pane.gone('STATE');
  await pane.see('host$');
  pane.line('echo "[$HAWSER_SESSION_NAME]"');
  await pane.see('[two]');
});
