import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { descriptorCount, HAWSER, isAlive, openLab, pause, privateBytes, signal, until, writeFile } from '../lab';
import { describeTree } from '../lab/trees';

const SLOW = { bitsPerSecond: 40e6, roundTripMs: 10 };
const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : '');

/** Resets the link each time that so many more bytes have crossed it, until the job ends. Gives the number of cuts. */
async function cutDuring(lab, job, bytes) {
  const passed = () => lab.link.up.bytes + lab.link.down.bytes;
  for (let cuts = 0; ; cuts++) {
    const mark = passed() + bytes;
    await until(() => passed() > mark || job.code !== undefined);
    if (job.code !== undefined) return cuts;
    lab.link.reset();
  }
}

test('a command gives what it gives with ssh: output, errors, exit code and environment', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.startAgent(lab.key);
  lab.configureSsh('ForwardAgent yes\nSendEnv LC_SENT');
  lab.sshd.options = ['AcceptEnv LC_* GIT_PROTOCOL'];
  writeFile(lab.hostPath('.bashrc'), 'export FROM_RC=$FROM_RC+; greet() { echo hello; }; echo noise >&2; umask 027');
  const input = randomBytes(300_000);
  const env = { LC_SENT: 'sent', GIT_PROTOCOL: 'version=2', UNSENT: 'x' };
  const outcomes = { ssh: [], hawser: [] };
  for (const args of [
    ['devbox', 'echo', 'a   b', "'c   d'", '$HOME', '~', '-n', '--version', '-v'],
    ['devbox', '--', 'cat; echo end >&2; exit 7'],
    ['devbox', 'cat /dev/stdin | wc -c > /dev/stderr; echo out > /dev/stdout'],
    ['-n', 'devbox', 'wc', '-c'],
    ['devbox', '-n', 'no-such-command; greet; echo $0 $-; umask; ulimit -n; tty; ls /proc/self/fd'],
    ['-o', 'SendEnv=GIT_PROTOCOL', 'devbox', "env | grep -Ev '^(SSH_|PWD)' | sort; ssh-add -l"],
    ['-o', 'ForwardAgent=no', 'devbox', 'echo "[$SSH_AUTH_SOCK]"'],
    ['devbox', '(sleep 0.5; echo late) & echo early'],
    ['devbox', 'kill -TERM $$'],
    ['devbox', 'grep Sig[BI] /proc/self/status; head -c 1'],
  ])
    for (const [name, program] of [
      ['ssh', ['ssh', '-F', lab.sshConfig]],
      ['hawser', ['hawser', 'run']],
    ]) {
      const { code, bytes, stderr } = await laptop.spawn([...program, ...args], { input, env }).done;
      outcomes[name].push({ args, code, stdout: bytes.equals(input) ? 'the input' : String(bytes), stderr });
    }
  expect(outcomes.hawser).toEqual(outcomes.ssh);
  expect(outcomes.ssh[1].stdout).toBe('the input');
  await until(() => lab.hostProcesses('courier.cjs').length === 0);
});

test('--cwd, -e and a script on stdin work, and what cannot start is explained', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  fs.mkdirSync(lab.hostPath('sub'));
  expect(await laptop.must('run', '--cwd', 'sub', '-e', 'A=b c', 'devbox', 'echo $PWD $A')).toBe(
    `${lab.hostPath('sub')} b c\n`,
  );
  expect(await laptop.start(['run', 'devbox'], { input: 'echo script; exit 3' }).done).toMatchObject({
    code: 3,
    stdout: 'script\n',
  });
  expect(await laptop.must('run', 'local', 'pwd')).toBe(`${laptop.home}\n`);
  expect(await laptop.run('run', '--cwd', 'absent', 'devbox', 'true')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('absent is not a directory'),
  });
  expect(await laptop.run('run', 'devbox', 'x'.repeat(65_536), 'x'.repeat(65_535))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('at most 131071 bytes'),
  });
  expect(await laptop.run('devbox:s', '--', 'make')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('hawser run devbox COMMAND'),
  });
});

test('a command runs exactly once and loses no byte through cuts and a killed tunnel', async () => {
  const lab = await openLab();
  const input = randomBytes(6e6);
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW);
  const job = lab.laptop.start(['run', 'devbox', 'echo once >> runs; cat; exit 4'], { input });
  await until(() => lab.hostProcesses('courier.cjs').length > 0);
  lab.link.reset();
  await until(() => job.bytes.length > 1e6);
  signal(lab.laptop.processes('tunnel.cjs')[0].pid, 'SIGKILL');
  expect(await cutDuring(lab, job, 3e6)).toBeGreaterThan(1);
  expect([job.code, job.stderr, job.bytes.equals(input), read(lab.hostPath('runs'))]).toEqual([4, '', true, 'once\n']);
});

test('a command that the host has lost is not run again', async () => {
  const lab = await openLab();
  const job = lab.laptop.start(['run', 'devbox', 'echo once >> runs; echo up; sleep 100']);
  await job.says('up');
  for (const { pid } of lab.hostProcesses()) signal(pid, 'SIGKILL');
  expect(await job.done).toMatchObject({ code: 255, stderr: expect.stringContaining('was not run again') });
  expect(read(lab.hostPath('runs'))).toBe('once\n');
});

test('a closed pipe ends the command, and one that is not read holds it back', async () => {
  const lab = await openLab();
  expect((await lab.laptop.spawn(['bash', '-c', 'hawser run devbox yes | head -1']).done).stdout).toBe('y\n');
  expect((await lab.laptop.spawn(['bash', '-c', 'yes | hawser run devbox head -1']).done).stdout).toBe('y\n');
  const job = lab.laptop.start(['run', 'devbox', 'cat /dev/urandom']);
  job.child.stdout.pause();
  let before = -1;
  await until(async () => {
    [before] = [lab.link.down.bytes, await pause(1000)];
    return before > 2e5 && lab.link.down.bytes - before < 1000;
  });
  expect(before).toBeLessThan(20e6);
  if (process.platform === 'linux')
    expect(privateBytes(lab.hostProcesses('courier.cjs').at(-1).pid)).toBeLessThan(100e6);
});

test('Ctrl-C reaches the command, and a client that dies hangs it up, also in an outage', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const trapping = (name) => [
    'run',
    'devbox',
    `trap 'echo ${name} >> caught; exit 9' ${name}; echo up; while :; do sleep 0.1; done`,
  ];
  for (const [args, code] of [
    [trapping('INT'), 9],
    [['run', 'devbox', 'echo up; sleep 100'], 130],
  ]) {
    const terminal = laptop.terminal(args);
    await terminal.see('up');
    terminal.type('\x03');
    expect(await terminal.exited).toBe(code);
  }
  for (const [index, outage] of [false, true].entries()) {
    const job = laptop.start(trapping('HUP'));
    await job.says('up');
    if (outage) lab.link.refuse();
    signal(job.pid, 'SIGKILL');
    await until(() => !isAlive(job.pid));
    lab.link.restore();
    await until(() => read(lab.hostPath('caught')) === `INT\n${'HUP\n'.repeat(index + 1)}`);
  }
});

test('rsync and git work over it, through cuts', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(laptop.path('tree/big'), randomBytes(6e6));
  await laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW);
  const rsync = laptop.spawn(['rsync', '-a', '-e', 'hawser run', 'tree', 'devbox:']);
  expect([(await cutDuring(lab, rsync, 2.5e6)) > 0, rsync.code, rsync.stderr]).toEqual([true, 0, '']);
  expect(describeTree(lab.hostPath('tree/big'))).toEqual(describeTree(laptop.path('tree/big')));

  const git = 'git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm a';
  execFileSync('sh', ['-ec', git], { cwd: lab.hostPath('tree'), env: laptop.env, stdio: 'ignore' });
  const url = `ssh://${lab.user}@direct:${lab.link.port}/~/tree`;
  const clone = laptop.spawn(['git', 'clone', '-q', url, 'clone'], { env: { GIT_SSH_COMMAND: 'hawser run' } });
  expect([(await cutDuring(lab, clone, 2.5e6)) > 0, clone.code, clone.stderr]).toEqual([true, 0, '']);
  expect(fs.readFileSync(laptop.path('clone/big')).equals(fs.readFileSync(laptop.path('tree/big')))).toBe(true);
});

test('as a ProxyCommand it carries ssh through an outage, and never calls itself', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const proxy = (host) => `ProxyCommand ${process.execPath} ${HAWSER} run -W localhost:${lab.sshd.port} ${host}`;
  lab.configureSsh(
    `Host lasting\nPort ${lab.sshd.port}\n${proxy('devbox')}\nHost itself\n${proxy('%n')}\nHost one\n${proxy('two')}\nHost two\n${proxy('one')}`,
  );
  const ssh = laptop.spawn(['ssh', '-F', lab.sshConfig, 'lasting', 'cat'], { input: null });
  ssh.child.stdin.write('before\n');
  await ssh.says('before');
  lab.link.refuse();
  ssh.child.stdin.end('during\n');
  await until(async () => (await laptop.json('tunnels'))[0].state === 'reconnecting');
  lab.link.restore();
  expect(await ssh.done).toMatchObject({ code: 0, stdout: 'before\nduring\n' });
  for (const name of ['itself', 'one'])
    expect(await laptop.spawn(['ssh', '-F', lab.sshConfig, name, 'true']).done).toMatchObject({
      code: 255,
      stderr: expect.stringContaining('would call itself'),
    });
  expect(await laptop.run('run', '-W', 'localhost:1', 'devbox')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('connection refused'),
  });
});

test('a courier serves the next command too, unless a fresh login would differ, and ends with its login', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  lab.configureSsh('SendEnv LC_*');
  lab.sshd.options = ['AcceptEnv LC_*'];
  const standbys = () => lab.hostProcesses('hawser: standing by').map(({ pid }) => pid);
  const run = async (env) => {
    const { stdout } = await laptop.start(['run', 'devbox', 'echo $PPID $LC_X $(umask)'], { env }).done;
    const [pid, ...rest] = stdout.trim().split(' ');
    await until(() => standbys().includes(Number(pid)));
    return [Number(pid), rest.join(' ')];
  };
  const [first] = await run({ LC_X: 'a' });
  const descriptors = descriptorCount(first);
  writeFile(laptop.path('file'), 'x');
  expect((await laptop.start(['cp', 'file', 'devbox:'], { env: { LC_X: 'a' } }).done).code).toBe(0);
  await until(() => standbys().includes(first));
  for (let round = 0; round < 3; round++) expect((await run({ LC_X: 'a' }))[0]).toBe(first);
  await until(() => descriptorCount(first) <= descriptors);
  expect(await run({ LC_X: 'b' })).toEqual([expect.toSatisfy((pid) => pid !== first), expect.stringMatching(/^b /)]);

  writeFile(lab.hostPath('.bashrc'), 'umask 027\n');
  const [second, seen] = await run({ LC_X: 'a' });
  expect([second === first, seen]).toEqual([false, 'a 0027']);
  signal(second, 'SIGSTOP');
  expect((await run({ LC_X: 'a' }))[0]).not.toBe(second);
  signal(second, 'SIGCONT');
  await laptop.must('disconnect', 'devbox');
  await until(() => standbys().length === 0);
});
