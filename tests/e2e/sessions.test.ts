import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { isAlive, openLab, privateBytes, signal, until, writeFile } from '../lab';
import { counter, firstBreak, keyLogger, numbersIn } from '../lab/programs';

describe.each(['local', 'devbox'])('on %s', (host) => {
  test('a session is a login shell in the home directory, and outlives a detach', async () => {
    const lab = await openLab();
    const home = host === 'local' ? lab.laptop.home : lab.hostHome;
    const first = await lab.laptop.shell([`${host}:work`], { cwd: '/' });
    const { output } = await first.run(
      'shopt -q login_shell && pwd; kept=yes; echo $HAWSER_SESSION_NAME; test -S "$HAWSER_SOCK" && hawser -V',
    );
    expect(output).toMatch(new RegExp(`^${home}\nwork\n\\d+\\.\\d+\\.\\d+\n$`));
    first.type('\r~.');
    expect(await first.exited).toBe(0);
    expect(first.text).toContain(`hawser attach ${host}:work`);

    const second = await lab.laptop.shell(['attach', `${host}:-`]);
    expect((await second.run('echo $kept')).output).toBe('yes\n');
    second.type('exit 7\r');
    expect(await second.exited).toBe(7);
    expect(await lab.laptop.json('ls', host)).toEqual([]);
  });

  test('the first and last bytes and the exit code reach the client that started the command', async () => {
    const { laptop } = await openLab();
    for (let round = 0; round < 5; round++) {
      const terminal = laptop.terminal(['new', host, '--', 'sh', '-c', "seq -f '#%g;' 20000; exit 42"]);
      expect(await terminal.exited).toBe(42);
      const numbers = numbersIn(terminal.text);
      expect([numbers.length, firstBreak(numbers)]).toEqual([20_000, undefined]);
    }
    expect(await laptop.terminal(['new', host, '-c', 'kill -9 $$']).exited).toBe(137);
  });
});

test('binary output and split characters pass unharmed', async () => {
  const lab = await openLab();
  const data = Buffer.concat([randomBytes(3_000_000), Buffer.from('\x18a\nb é漢😀'.repeat(20_000))]);
  const file = writeFile(lab.hostPath('data'), data);
  const terminal = lab.laptop.terminal([
    'new',
    'devbox',
    '--ring-buffer-size',
    '4096',
    '-c',
    `stty raw -echo; cat ${file}`,
  ]);
  expect(await terminal.exited).toBe(0);
  expect(terminal.bytes.indexOf(data)).toBeGreaterThan(0);
});

test('a 10 MB paste arrives whole, and the escapes in it do nothing', async () => {
  const lab = await openLab();
  const file = lab.hostPath('typed');
  const terminal = lab.laptop.terminal(['new', 'devbox', '--', ...keyLogger(file, '\\033[?2004h')]);
  await terminal.see('ready');
  const paste = Buffer.from(`\x1b[200~${'é line\r~.\r~~\n~?\x03'.repeat(620_000)}\x1b[201~`);
  terminal.type(paste);
  await until(() => fs.statSync(file).size >= paste.length);
  expect(paste.length).toBeGreaterThan(10e6);
  expect(fs.readFileSync(file).equals(paste)).toBe(true);
});

test('Backspace removes a whole multi-byte character', async () => {
  const { laptop } = await openLab();
  const terminal = laptop.terminal(['new', 'local', '-c', 'echo ready; head -n 1 | od -An -c']);
  await terminal.see('ready');
  terminal.type('a漢\x7fb\r');
  await terminal.see(/ a +b +\\n/);
});

test('the size follows the client that last typed, and a read-only one has no say', async () => {
  const { laptop } = await openLab();
  const wide = await laptop.shell(['new', 'devbox:s'], { cols: 120, rows: 40 });
  const narrow = await laptop.shell(['attach', 'devbox:s'], { cols: 60, rows: 20 });
  const watcher = await laptop.shell(['attach', '--read-only', 'devbox:s'], { cols: 33, rows: 11 });
  watcher.type('exit\r');
  expect((await narrow.run('stty size')).output).toBe('20 60\n');
  expect((await wide.run('stty size')).output).toBe('40 120\n');
  wide.pty.resize(100, 30);
  await until(async () => (await laptop.json('status', 'devbox:s')).cols === 100);
  await watcher.see('40 120');
  expect((await laptop.json('status', 'devbox:s')).clients).toBe(3);

  const forced = await laptop.shell(['attach', '--force', 'devbox:s']);
  expect(await Promise.all([wide.exited, narrow.exited, watcher.exited])).toEqual([0, 0, 0]);
  expect(wide.text).toContain('another client took over');
  expect((await forced.run('stty size')).output).toBe('24 80\n');
});

test('a stalled client holds up nobody, and catches up afterwards', async () => {
  const { laptop } = await openLab();
  const stalled = await laptop.shell(['new', 'devbox:s']);
  const lively = await laptop.shell(['attach', 'devbox:s']);
  signal(stalled.pid, 'SIGSTOP');
  const numbers = numbersIn((await lively.run("seq -f '#%.0f;' 400000")).output);
  expect([numbers.length, firstBreak(numbers)]).toEqual([400_000, undefined]);
  signal(stalled.pid, 'SIGCONT');
  await stalled.see('of output was skipped');
  await stalled.see('#400000;');
});

test('a slow terminal slows the program down and loses nothing', async () => {
  const { laptop } = await openLab();
  const terminal = laptop.terminal([
    'new',
    'devbox',
    '--ring-buffer-size',
    '8k',
    '-c',
    "seq -f '#%.0f;' 150000; echo end; read x",
  ]);
  terminal.pty.onData(() => {
    terminal.pty.pause();
    setTimeout(() => terminal.pty.resume(), 5);
  });
  await terminal.see('end');
  const numbers = numbersIn(terminal.text);
  expect([numbers.length, firstBreak(numbers)]).toEqual([150_000, undefined]);
});

test.runIf(process.platform === 'linux')('a detached flood never blocks, and leaves the keeper no larger', async () => {
  const { laptop } = await openLab();
  const flood = (megabytes) =>
    `yes 0123456789012345678901234567890123456789 | head -c ${megabytes}000000; echo; echo done ${megabytes}; read x`;
  await laptop.must('new', '-d', 'local:y', '-c', `${flood(20)}; ${flood(200)}`);
  const [keeper] = laptop.processes('keeper.cjs');
  await until(async () => (await laptop.must('capture', 'local:y', '--lines', '1')).includes('done 20'));
  const before = privateBytes(keeper.pid);
  await laptop.must('input', 'local:y', '--enter');
  await until(
    async () => (await laptop.must('capture', 'local:y', '--lines', '1')).includes('done 200'),
    undefined,
    80_000,
  );
  expect(privateBytes(keeper.pid) - before).toBeLessThan(60e6);
});

test('tail follows without a terminal and gives the exit code', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'devbox:t', '--', 'sh', '-c', '"$@"; exit 3', 'sh', ...counter({ last: 500 }));
  const { code, stdout } = await laptop.run('tail', 'devbox:t');
  expect([code, numbersIn(stdout).length, firstBreak(numbersIn(stdout))]).toEqual([3, 500, undefined]);
});

test('sessions are named, renamed, listed and killed', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  expect(await laptop.must('new', '-d', 'devbox')).toBe('devbox:0\n');
  expect(await laptop.must('new', '-d', 'devbox')).toBe('devbox:1\n');
  await laptop.must('new', '-d', 'local:here');
  await laptop.must('rename', 'devbox:1', 'größe');
  expect((await laptop.run('rename', 'devbox:0', 'größe')).stderr).toContain('already exists');
  expect((await laptop.json('ls')).map(({ host, name }) => `${host}:${name}`)).toEqual([
    'local:here',
    'devbox:0',
    'devbox:größe',
  ]);

  const { pid } = await laptop.json('status', 'devbox:0');
  await laptop.must('kill', 'devbox:0');
  expect(isAlive(pid)).toBe(false);
  expect(await laptop.run('kill-server', 'devbox')).toMatchObject({ code: 1, stderr: expect.stringContaining('-y') });
  const asking = laptop.terminal(['kill-server', 'devbox']);
  await asking.see('1 running session (größe)');
  asking.type('y\r');
  expect(await asking.exited).toBe(0);
  await until(() => lab.hostProcesses('.cjs').length === 0);
  expect((await laptop.json('ls')).map(({ name }) => name)).toEqual(['here']);
  await laptop.must('new', '-d', 'devbox:again');
});

test('racing starts make one tunnel and one supervisor, and one session of a name', async () => {
  const lab = await openLab();
  const results = await Promise.all(
    [0, 1, 2, 3, 4, 5].map((index) => lab.laptop.run('new', '-d', `devbox:s${index % 3}`)),
  );
  expect(results.map(({ code }) => code).sort()).toEqual([0, 0, 0, 1, 1, 1]);
  await Promise.all([0, 1, 2, 3].map(() => lab.laptop.must('new', '-d', 'local')));
  await until(
    () => lab.laptop.processes('tunnel.cjs').length === 1 && lab.laptop.processes('supervisor.cjs').length === 1,
  );
  expect(lab.hostProcesses('supervisor.cjs')).toHaveLength(1);
  expect([lab.sshd.logins, (await lab.laptop.json('ls')).length]).toEqual([1, 7]);
});

test('stale sockets and locks heal themselves', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:s');
  const { socket } = (await lab.laptop.json('tunnels'))[0];
  const dead = [...lab.laptop.processes('tunnel.cjs'), ...lab.hostProcesses('supervisor.cjs')];
  for (const { pid } of dead) signal(pid, 'SIGKILL');
  await until(() => dead.every(({ pid }) => !isAlive(pid)));
  fs.symlinkSync(String(dead[0].pid), `${socket}.lock`);
  expect((await lab.laptop.json('status', 'devbox:s')).alive).toBe(true);
});

test('a tunnel is named, listed and disconnected, and its clients leave with it', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const destination = `${lab.user}@127.0.0.1:${lab.link.port}`;
  expect(await laptop.json('connect', destination, '-n', 'box', '--dry-run')).toMatchObject({
    name: 'box',
    transport: 'ssh2',
  });
  expect(await laptop.json('tunnels')).toEqual([]);
  await laptop.must('connect', destination, '-n', 'box');
  expect(await laptop.json('tunnels')).toMatchObject([
    { name: 'box', destination, transport: 'ssh2', state: 'connected', roundTripMs: expect.any(Number) },
  ]);
  expect((await laptop.run('connect', 'direct', '-n', 'box')).stderr).toContain('already leads to');

  laptop.signalAll('SIGKILL');
  const terminal = await laptop.shell(['new', 'box:s']);
  await laptop.must('disconnect', 'box');
  expect(await terminal.exited).toBe(1);
  expect(terminal.text).toContain('box was disconnected');
  await until(() => laptop.processes('tunnel.cjs').length === 0);
  expect((await laptop.json('status', 'devbox:s')).alive).toBe(true);
});

test('connect -f disconnects at Ctrl-C, and --no-server-start needs a server started by hand', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  expect(await laptop.run('connect', 'devbox', '--no-server-start')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('hawser server'),
  });
  await lab.onHost([process.execPath, laptop.hawserPath, 'server', '-f']).says('listens');
  const foreground = laptop.start(['connect', 'devbox', '-f', '--no-server-start']);
  await foreground.says('connected');
  signal(foreground.pid, 'SIGINT');
  expect((await foreground.done).code).toBe(0);
  expect(await laptop.json('tunnels')).toEqual([]);
});

test('--ctl-socket gives a supervisor with sessions of its own', async () => {
  const { laptop } = await openLab();
  const own = ['--ctl-socket', laptop.path('own.sock')];
  await laptop.must('server', ...own);
  await laptop.must(...own, 'new', '-d', 'local:apart');
  expect(await laptop.json('ls', 'local', ...own)).toMatchObject([{ name: 'apart' }]);
  expect(await laptop.json('ls', 'local')).toEqual([]);
});

test('new --wait keeps trying until the host is there', async () => {
  const lab = await openLab();
  lab.link.refuse();
  const job = lab.laptop.start(['-v', 'new', '-d', '-w', 'devbox:late']);
  await job.says('127.0.0.1 port');
  await until(async () => (await lab.laptop.json('tunnels'))[0]?.error);
  lab.link.restore();
  expect(await job.done).toMatchObject({ code: 0, stdout: 'devbox:late\n' });
});

test('each mistake gets one clear line and leaves nothing behind', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const fails = async (args, code, text) => {
    const result = await laptop.run(...args);
    expect({ args, code: result.code, lines: result.stderr.trim().split('\n').length }).toEqual({
      args,
      code,
      lines: 1,
    });
    expect(result.stderr).toContain(text);
  };
  await fails(['new', '-d', 'devbox:../x'], 2, 'cannot name a session');
  await fails(['new', '-d', 'devbox:a\x1b[2J'], 2, 'a\\x1b[2J');
  await fails(['new', '-d', '--', '-oProxyCommand=x:y'], 2, 'does not start with a host');
  await fails(['new', '-d', 'devbox:a', '--max-time', 'soon'], 2, '10m');
  await fails(['atach'], 2, 'attach');
  await fails(['new', 'devbox:a'], 1, 'add -d');
  await fails(['attach', 'devbox:a'], 1, 'hawser tail');
  await fails(['tail', 'local:nope'], 1, 'hawser new local:nope');
  lab.link.refuse();
  await fails(['new', '-d', 'devbox:a'], 255, `port ${lab.link.port}`);
  await until(() => laptop.processes().length === 0);
  lab.link.restore();

  await fails(['new', '-d', 'devbox:a', '--', 'no-such-program'], 1, 'no-such-program: no such program');
  await fails(['new', '-d', 'devbox:a', '--cwd', '/no/such'], 1, '/no/such is not a directory');
  await fails(['kill', 'devbox:nope'], 1, 'no session named nope');
  expect([await laptop.json('ls'), lab.hostProcesses('keeper.cjs')]).toEqual([[], []]);
  await laptop.must('new', '-d', 'devbox:a');
  await fails(['new', '-d', 'devbox:a'], 1, 'hawser attach devbox:a');
});
