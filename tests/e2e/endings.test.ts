import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive, openLab, pause, signal, until } from '../lab';

const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : '');

test('a session that ends unwatched keeps its code and screen, without a process, until its name is reused', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'devbox:s', '-c', 'echo last words; exit 3');
  await until(() => lab.hostProcesses('keeper.cjs').length === 0);
  expect(await laptop.json('ls')).toMatchObject([{ name: 's', alive: false, state: 'dead', exitCode: 3 }]);
  expect([await laptop.must('capture', 'devbox:s'), (await laptop.run('wait', 'devbox:s')).code]).toEqual([
    'last words\n',
    3,
  ]);
  const terminal = laptop.terminal(['attach', 'devbox:s']);
  expect([await terminal.exited, terminal.text.includes('last words')]).toEqual([3, true]);
  expect(await laptop.run('input', 'devbox:s', 'x')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has ended'),
  });
  await laptop.must('new', '-d', 'devbox:s');
  expect(await laptop.json('ls')).toMatchObject([{ name: 's', alive: true }]);
});

test('an ending is forgotten after 24 hours, and a session lost to a reboot shows as lost', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'devbox:old', '--', 'true');
  await laptop.must('wait', 'devbox:old');
  await laptop.must('new', '-d', 'devbox:running');
  const { id, socket } = await laptop.json('status', 'devbox:old');
  const terminal = await laptop.shell(['attach', 'devbox:running']);
  lab.link.refuse();
  for (const { pid } of lab.hostProcesses()) signal(pid, 'SIGKILL');
  const file = join(dirname(socket), '../sessions', `${id}.json`);
  const record = JSON.parse(read(file));
  fs.writeFileSync(
    file,
    JSON.stringify({ ...record, ending: { ...record.ending, at: record.ending.at - 24 * 3_600_000 } }),
  );
  lab.link.restore();
  await terminal.see('Enter restores it');
  terminal.type('\x04');
  expect([await terminal.exited, terminal.text.includes('running was lost')]).toEqual([1, true]);
  expect(await laptop.json('ls', 'devbox')).toMatchObject([
    { name: 'running', alive: false, state: 'lost', exitCode: null },
  ]);
  expect((await laptop.run('wait', 'devbox:running')).code).toBe(1);
});

test('kill ends background jobs too, politely first and then by force', async () => {
  const { laptop } = await openLab();
  const terminal = await laptop.shell(['new', 'local:s']);
  await terminal.run(
    `nohup sh -c 'trap "touch polite; exit" TERM; touch a; while :; do sleep 0.1; done' >/dev/null 2>&1 & disown`,
  );
  await terminal.run(`sh -c 'trap "" TERM HUP; touch b; exec sleep 1001' & sleep 1002 & true`);
  await until(() => fs.existsSync(laptop.path('a')) && fs.existsSync(laptop.path('b')));
  await laptop.must('kill', 'local:s');
  expect([laptop.processes('sleep'), fs.existsSync(laptop.path('polite')), await terminal.exited]).toEqual([
    [],
    true,
    129,
  ]);
});

test('--no-kill-process-group ends only the first process', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:s', '--no-kill-process-group', '-c', 'nohup sleep 1003 >/dev/null 2>&1 & wait');
  const [{ pid }] = await until(
    () =>
      laptop.processes().filter(({ command }) => command === 'sleep 1003').length > 0 &&
      laptop.processes().filter(({ command }) => command === 'sleep 1003'),
  );
  await laptop.must('kill', 'local:s');
  expect(isAlive(pid)).toBe(true);
});

test('--restart starts a failed program again, so many times, and not after success or kill', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:failing', '--restart', 'on-failure:2', '-c', 'echo run; exit 5');
  await laptop.must(
    'new',
    '-d',
    'local:mending',
    '--restart',
    'on-failure',
    '-c',
    '[ -e tried ] || { touch tried; exit 1; }',
  );
  await laptop.must('new', '-d', 'local:killed', '--restart', 'on-failure', '--', 'false');
  await laptop.must('kill', 'local:killed');
  expect((await laptop.run('wait', 'local:failing', 'local:mending')).code).toBe(5);
  expect(await laptop.json('ls')).toMatchObject([
    { restarts: 2, exitCode: 5 },
    { restarts: 1, exitCode: 0 },
  ]);
  expect(await laptop.must('capture', 'local:failing')).toMatch(
    /^run\n+.*restarting in 1s.\nrun\n+.*restarting in 2s.\nrun\n$/,
  );
});

test('--max-time and --linger end a session, and --linger only while nobody is attached', async () => {
  const { laptop } = await openLab();
  const hook = 'echo $HAWSER_REASON > $HAWSER_SESSION_NAME.reason';
  await laptop.must('new', '-d', 'local:timed', '--max-time', '0.5', '--on-exit', hook, '--', 'sleep', '100');
  const terminal = await laptop.shell(['new', 'local:lingering', '--linger', '500ms', '--on-exit', hook]);
  expect((await laptop.run('wait', 'local:timed')).code).toBe(143);
  await pause(1000);
  await terminal.run('true');
  terminal.type('~.');
  await expect
    .poll(() => read(laptop.path('timed.reason')) + read(laptop.path('lingering.reason')), { timeout: 20_000 })
    .toBe('max-time\nlinger\n');
});

test('hooks run on the host with the facts in their environment, and without the terminal', async () => {
  const lab = await openLab();
  const hook =
    'echo "$HAWSER_EVENT $HAWSER_SESSION_NAME $HAWSER_STATE [$HAWSER_EXIT_CODE] $HAWSER_COMMAND $(ls -l /proc/$$/fd 2>/dev/null | grep -c ptm)" >> events';
  await lab.laptop.must(
    'new',
    '-d',
    'devbox:s',
    '--idle-threshold-ms',
    '600',
    '--on-idle',
    hook,
    '--on-exit',
    hook,
    '-c',
    'read x; exit 3',
  );
  await until(() => read(lab.hostPath('events')));
  await lab.laptop.must('rename', 'devbox:s', 't');
  await lab.laptop.must('input', 'devbox:t', '--enter');
  await expect
    .poll(() => read(lab.hostPath('events')), { timeout: 20_000 })
    .toBe('idle s idle [] read x; exit 3 0\nexit t dead [3] read x; exit 3 0\n');
});

test('--record writes asciicast v2, and never over an existing file', async () => {
  const lab = await openLab();
  const terminal = lab.laptop.terminal([
    'new',
    'devbox',
    '--record',
    'a.cast',
    '-c',
    String.raw`printf 'a\346'; sleep 0.1; printf '\274\242'; read -s x`,
  ]);
  await terminal.see('a漢');
  terminal.pty.resize(100, 30);
  await until(() => read(lab.hostPath('a.cast')).includes('100x30'));
  terminal.type('unseen\r');
  await terminal.exited;
  const [header, ...events] = read(lab.hostPath('a.cast'))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(header).toMatchObject({ version: 2, width: 80, height: 24 });
  expect(events.map(([, kind, data]) => (kind === 'o' ? data : `<${kind} ${data}>`)).join('')).toBe('a漢<r 100x30>');
  expect(events.map(([time]) => time)).toEqual(events.map(([time]) => time).sort((a, b) => a - b));
  expect(await lab.laptop.run('new', '-d', 'devbox', '--record', 'a.cast')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already exists'),
  });
  expect(await lab.laptop.json('ls')).toEqual([]);
});
