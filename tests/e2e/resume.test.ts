import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, pause, signal, until, writeFile } from '../lab';
import { counter, firstBreak, keyLogger, numbersIn, withoutStatusLines } from '../lab/programs';

const FAULTS = {
  'a reset': (lab) => lab.link.reset(),
  'a silent link': (lab) => {
    lab.link.silence();
    lab.link.restore();
  },
  'a sleep': async (lab) => {
    lab.laptop.signalAll('SIGSTOP');
    lab.link.silence();
    await pause(2500);
    lab.link.restore();
    lab.laptop.signalAll('SIGCONT');
  },
  'a killed tunnel': (lab) => signal(lab.laptop.processes('tunnel.cjs')[0].pid, 'SIGKILL'),
  'a restart of sshd': (lab) => lab.sshd.killAll(),
};

for (const transport of ['ssh2', 'openssh']) {
  test.each(Object.keys(FAULTS))(`with ${transport}, output and keys continue exactly after %s`, async (fault) => {
    const lab = await openLab();
    const file = lab.hostPath('typed');
    const script = '"$@" & stty -icanon -echo; exec cat > "$0"';
    const terminal = lab.laptop.terminal([
      'new',
      'devbox',
      '--transport',
      transport,
      '--',
      'sh',
      '-c',
      script,
      file,
      ...counter(),
    ]);
    await terminal.see('#50;');
    terminal.type('before,');
    await FAULTS[fault](lab);
    terminal.type('into the break,');
    const seen = numbersIn(terminal.text).length;
    await terminal.see(`#${seen + 300};`);
    terminal.type('after.');
    await until(() => fs.readFileSync(file, 'utf8').endsWith('.'));
    expect(fs.readFileSync(file, 'utf8')).toBe('before,into the break,after.');
    expect(firstBreak(numbersIn(withoutStatusLines(terminal.text)))).toBeUndefined();
  });
}

test('a brief outage shows nothing at all', async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell();
  await terminal.run('true');
  lab.link.reset();
  await terminal.run('true');
  expect(lab.sshd.logins).toBe(2);
  expect(terminal.text).not.toContain('hawser:');
});

test('a wake is acted on at once, without waiting for a heartbeat', async () => {
  const lab = await openLab();
  lab.laptop.configure('[defaults]\nheartbeat-interval = 3600\nheartbeat-timeout = 7200');
  const terminal = lab.laptop.terminal(['new', 'devbox', '--', ...counter()]);
  await terminal.see('#10;');
  await FAULTS['a sleep'](lab);
  await terminal.see(`#${numbersIn(terminal.text).length + 500};`);
});

test('a silent link is found by heartbeats when nobody types', async () => {
  const lab = await openLab();
  lab.laptop.configure('[defaults]\nheartbeat-interval = 0.3\nheartbeat-timeout = 1.5');
  const terminal = await lab.laptop.shell();
  lab.link.silence();
  await terminal.see('reconnecting to devbox');
  lab.link.restore();
  await lab.laptop.must('input', 'direct:work', 'echo $((6 * 7))', '--enter');
  await terminal.see('42');
});

test('clock jumps in either direction cost a probe and nothing else', async () => {
  const lab = await openLab();
  const offset = writeFile(lab.laptop.path('offset'), '0');
  const clock = writeFile(
    lab.laptop.path('clock.cjs'),
    `const real = Date.now; Date.now = () => real() + Number(require('fs').readFileSync('${offset}', 'utf8'));`,
  );
  // Daemons run without NODE_OPTIONS, so the tunnel is started by hand with the same orders.
  await lab.laptop.must('connect', 'devbox');
  const { socket, pid } = (await lab.laptop.json('tunnels'))[0];
  const { stateDir } = await lab.laptop.json('info');
  signal(pid, 'SIGKILL');
  const spec = {
    name: 'devbox',
    destination: 'devbox',
    sshOptions: [],
    sshConfig: lab.sshConfig,
    transport: 'auto',
    noServerStart: false,
    forwards: [],
    logLevel: 'debug',
  };
  const input = JSON.stringify({
    dir: stateDir,
    path: socket,
    spec: { ...spec, heartbeat: { intervalMs: 5000, timeoutMs: 15_000 } },
  });
  await lab.laptop
    .spawn([process.execPath, '-r', clock, lab.laptop.hawserPath.replace('hawser.cjs', 'tunnel.cjs')], { input })
    .says('{}');
  const terminal = await lab.laptop.shell(undefined, { env: { NODE_OPTIONS: `-r ${clock}` } });
  const probes = () => fs.readFileSync(`${stateDir}/logs/laptop.log`, 'utf8').match(/probing/g)?.length ?? 0;
  for (const jump of [86_400_000, -365 * 86_400_000]) {
    const before = probes();
    fs.writeFileSync(offset, String(jump));
    await until(() => probes() > before);
    expect((await terminal.run('echo fine')).output).toBe('fine\n');
  }
  expect(terminal.text).not.toContain('reconnecting');
});

test('the status line counts held keys, Ctrl-C discards them, and it leaves no trace over vim', async () => {
  const lab = await openLab();
  writeFile(
    lab.hostPath('text.c'),
    Array.from({ length: 60 }, (_, index) => `int line${index} = ${index}; /* 漢字 */\n`).join(''),
  );
  const pane = lab.laptop.pane([
    'hawser',
    'new',
    'devbox',
    '--',
    'vim',
    '-u',
    'NONE',
    '-N',
    '-i',
    'NONE',
    '-n',
    '+syntax on',
    '+set ls=2',
    '+10',
    'text.c',
  ]);
  await pane.see(/line20[\s\S]*text\.c/);
  const before = pane.picture();
  lab.link.refuse();
  await pane.see('reconnecting to devbox');
  pane.type('dddd');
  await pane.see('4 keys held');
  pane.keys('C-c');
  await pane.gone('held');
  lab.link.restore();
  await pane.gone('reconnecting');
  expect(pane.picture()).toEqual(before);

  lab.link.refuse();
  await pane.see('reconnecting to devbox');
  pane.type('Ikept ');
  await pane.see('6 keys held');
  lab.link.restore();
  await pane.see('kept int line9');
});

test('output that was missed scrolls in without dragging the status line into the history', async () => {
  const lab = await openLab();
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox', '--', ...counter({ perTick: 1 })]);
  await pane.see('#40;');
  lab.link.refuse();
  await pane.see('reconnecting');
  lab.link.restore();
  await until(() => numbersIn(pane.history()).length > 300);
  expect(firstBreak(numbersIn(pane.history()))).toBeUndefined();
  expect(pane.history()).not.toContain('hawser');
});

test('~. detaches during an outage, and held keys are not sent', async () => {
  const lab = await openLab();
  const file = lab.hostPath('typed');
  const terminal = lab.laptop.terminal(['new', 'devbox:s', '--', ...keyLogger(file)]);
  await terminal.see('ready');
  lab.link.refuse();
  await terminal.see('reconnecting');
  terminal.type('rm\r~.');
  expect(await terminal.exited).toBe(0);
  expect(terminal.text).toContain('3 held keys not sent');
  lab.link.restore();
  await lab.laptop.must('input', 'devbox:s', 'x');
  expect(await until(() => fs.readFileSync(file, 'utf8'))).toBe('x');
});

test('a command that ends during an outage still delivers its last bytes and its code', async () => {
  const lab = await openLab();
  const script = "echo ready; while [ ! -e go ]; do sleep 0.05; done; seq -f '#%g;' 3000; exit 9";
  const terminal = lab.laptop.terminal(['new', 'devbox', '-c', script]);
  await terminal.see('ready');
  lab.link.refuse();
  writeFile(lab.hostPath('go'), '');
  await until(() => lab.hostProcesses('keeper.cjs').length === 0);
  await terminal.see('reconnecting');
  lab.link.restore();
  expect(await terminal.exited).toBe(9);
  const numbers = numbersIn(withoutStatusLines(terminal.text));
  expect([numbers.length, firstBreak(numbers)]).toEqual([3000, undefined]);
});

test('a gap longer than the ring is marked, then repainted', async () => {
  const lab = await openLab();
  const script =
    "echo ready; while [ ! -e go ]; do sleep 0.05; done; seq -f '#%g;' 5000; printf '\\033[31mlast'; touch printed; read x";
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox', '--ring-buffer-size', '4096', '-c', script]);
  await pane.see('ready');
  lab.link.refuse();
  // Until the host knows of the outage, the stream's window can hold all of this output and leave no gap.
  await until(() => lab.sshd.children.size === 0);
  await pane.see('reconnecting');
  writeFile(lab.hostPath('go'), '');
  await until(() => fs.existsSync(lab.hostPath('printed')));
  lab.link.restore();
  await pane.see('of output was skipped');
  await pane.see('#5000;\nlast');
  await pane.gone('hawser:');
  expect(pane.history()).toMatch(/ready\n\[hawser: [\d.]+ KiB of output was skipped/);
  expect([numbersIn(pane.history()).length, firstBreak(numbersIn(pane.history()))]).toEqual([5000, undefined]);
  expect(pane.screen('-e')).toContain('\x1b[31mlast');
});

test('~R logs in again, ~# shows the round trip and ~? the help', async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell();
  terminal.type('~R');
  await until(() => lab.sshd.logins === 2);
  await terminal.run('true');
  terminal.type('~#');
  await terminal.see(/devbox:work \| connected \| ssh2 \| round trip [\d.]+ ms/);
  terminal.type('~?');
  await terminal.see('~^Z  suspend');
  terminal.type('~~/nothing\r');
  await terminal.see(`${lab.hostHome}/nothing: No such file`);
});

test.each([
  [80, 20],
  [80, 6],
  [30, 12],
])('a window that becomes %i by %i under the status line keeps every line and no trace', async (cols, rows) => {
  const lab = await openLab();
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox', '-c', "seq -f '#%g;' 30; printf 'prompt '; exec cat"], {
    rows: 12,
  });
  await pane.see('prompt');
  lab.link.refuse();
  await pane.see('reconnecting');
  pane.resize(cols, rows);
  pane.type('x');
  await pane.see('1 key');
  lab.link.restore();
  await pane.see('prompt x');
  await pane.gone('hawser');
  expect([new Set(numbersIn(pane.history())).size, /hawser|detaches/.test(pane.history())]).toEqual([30, false]);
});

test('a client that is continued during an outage shows it, and can be detached', async () => {
  const lab = await openLab();
  const pane = lab.laptop.pane();
  pane.line('hawser devbox:s');
  await pane.see('host$');
  await lab.laptop.must('rename', 'devbox:s', 'renamed');
  pane.line('echo $((6 * 7))');
  await pane.see('42');
  lab.link.refuse();
  pane.type('~\x1a');
  await pane.see('Stopped');
  pane.line('fg');
  await pane.see('reconnecting');
  pane.type('~.');
  await pane.see('detached from devbox:renamed');
});

test('a wait that begins during an outage sits it out', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:s', '-c', 'exit 3');
  lab.link.refuse();
  expect((await lab.laptop.run('wait', 'devbox:s', '--timeout', '1')).code).toBe(124);
  const waiting = lab.laptop.start(['wait', 'devbox:s']);
  lab.link.restore();
  expect((await waiting.done).code).toBe(3);
});
