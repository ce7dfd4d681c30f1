// What people type because ssh, tmux and scp have taught them to.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeKey, openLab, signal, until, writeFile } from '../lab';
import { echoServer, exchange, freePort, listen } from '../lab/servers';

test('a bare host gives a shell, then that shell again, then a choice; a mistyped command dials nothing', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  expect(await laptop.run('atach', 'x')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean attach?'),
  });
  expect(lab.link.connections + lab.sshd.logins).toBe(0);
  await (await laptop.shell(['devbox'])).run('kept=yes');
  expect((await (await laptop.shell([`${lab.user}@devbox`])).run('echo $kept')).output).toBe('yes\n');
  await laptop.must('new', '-d', 'devbox:second');
  await laptop.terminal(['devbox']).see('Enter attaches');

  lab.configureSsh(`Host *\nPort ${lab.sshd.port}`);
  expect((await laptop.run('localhost', '-d')).code).toBe(2);
  fs.appendFileSync(lab.knownHosts, `[localhost]:${lab.sshd.port} ${lab.sshd.publicKey}\n`);
  expect(await laptop.must('localhost', '-d')).toBe('localhost:1\n');
});

test('a lone name finds the one session that has it, unless it is a host', async () => {
  const { laptop } = await openLab();
  for (const target of ['devbox:work', 'devbox:twin', 'local:twin', 'local:devbox'])
    await laptop.must('new', '-d', target);
  const terminal = await laptop.shell(['attach', 'work']);
  expect(await laptop.must('status', 'work')).toMatch(
    /^session +devbox:work\n.*\ncommand +\/bin\/bash\n[\s\S]*started +\d+s ago\n/,
  );
  expect(await laptop.run('kill', 'twin')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('local:twin or devbox:twin'),
  });
  expect((await laptop.run('kill', 'devbox')).code).toBe(2);
  await laptop.must('kill', 'work');
  await terminal.exited;
  expect(await laptop.json('ls')).toHaveLength(3);
});

test('-p, -l, -i and -J do what they do for ssh, and never borrow the tunnel of another port or user', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  const other = await lab.addSshd('other');
  const key = laptop.path('a key');
  writeFile(other.authorizedKeys, makeKey(key));
  other.env.WHICH = 'other';
  fs.appendFileSync(lab.knownHosts, `[127.0.0.1]:${other.port} ${other.publicKey}\n`);
  await laptop.must('connect', 'direct');
  const before = lab.link.connections;
  expect(await laptop.must('run', `-p${other.port}`, '-i', 'a key', 'direct', '-J', 'devbox', 'echo $WHICH')).toBe(
    'other\n',
  );
  expect(lab.link.connections).toBe(before + 1);
  expect(await laptop.run('run', '-l', 'no-such-user', 'direct', 'true')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('no-such-user@'),
  });
  expect(await laptop.must('new', '-d', '-p', String(other.port), 'direct:s')).toBe(`ssh://direct:${other.port}:s\n`);
  await laptop.must('disconnect', '-p', String(other.port), 'direct');
  expect((await laptop.json('tunnels')).map(({ name }) => name)).toEqual(['direct']);
});

test('detach, from outside and inside, tail -n and input --match', async () => {
  const { laptop } = await openLab();
  const outside = await laptop.shell(['new', 'local:s']);
  await laptop.must('detach', 'local:s');
  const inside = await laptop.shell(['attach', 'local:s']);
  inside.type('hawser detach\r');
  for (const terminal of [outside, inside])
    expect([await terminal.exited, terminal.text.includes('detached from local:s')]).toEqual([0, true]);

  const typing = (text, ...more) => laptop.run('input', 'local:s', text, '--enter', ...more);
  for (let round = 0; round < 3; round++)
    expect((await typing('echo $((6*7))', '--match', '^42$', '--timeout', '30')).code).toBe(0);
  expect((await typing('true', '--match', '^42$', '--timeout', '1')).code).toBe(124);
  expect(await typing('exit', '--match', 'never')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('before anything matched'),
  });

  await laptop.must('new', '-d', 'local:job', '-c', 'seq 100; read x; echo more');
  await laptop.must('wait', 'local:job', '--match', '^100$');
  const tail = laptop.start(['tail', '-f', '-n', '2', 'local:job']);
  await tail.says('100');
  await laptop.must('input', 'local:job', '--enter');
  expect((await tail.done).stdout).toBe('99\r\n100\r\n\r\nmore\r\n');
  expect([await laptop.must('tail', '-n', '0', 'local:job'), await laptop.must('tail', '-n1', 'local:job')]).toEqual([
    '',
    'more\r\n',
  ]);
});

test('several forwards run together, and with -d they stay with the tunnel and its successor until cancelled', async () => {
  const { laptop } = await openLab();
  const echo = await listen(echoServer());
  const [one, two, three, four] = [await freePort(), await freePort(), await freePort(), await freePort()];
  const answers = (port) =>
    exchange({ port }, 'ping').then(
      (bytes) => String(bytes) === 'ping',
      () => false,
    );
  await laptop.start(['lf', 'devbox', `${one}:${echo}`, `${two}:${echo}`]).says(`:${two}`);
  expect(await laptop.run('lf', '-d', `${three}:${echo}`, `${one}:${echo}`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('in use'),
  });
  expect(await Promise.all([one, two, three].map(answers))).toEqual([true, true, false]);
  for (const args of [
    ['lf', `${three}:${echo}`],
    ['lf', `${three}:${echo}`],
    ['rf', 'devbox', `${four}:${echo}`],
  ])
    await laptop.must(...args, '-d');
  expect(await laptop.must('tunnels')).toContain(`lf laptop localhost:${three} -> devbox localhost:${echo}`);
  signal(laptop.processes('tunnel.cjs')[0].pid, 'SIGKILL');
  await until(async () => (await answers(three)) && answers(four));
  await laptop.must('lf', '--cancel', String(three));
  expect([await answers(three), await answers(four)]).toEqual([false, true]);
  expect((await laptop.run('lf', '--cancel', String(three))).stderr).toContain('has no lf on');
  await laptop.must('disconnect', 'devbox');
  await laptop.must('connect', 'devbox');
  expect((await laptop.json('tunnels'))[0].forwards).toEqual([]);
});

test('doctor warns of a variable that nothing expands', async () => {
  const { laptop } = await openLab();
  laptop.configure('[defaults]\nenv = { PATH = "/opt/bin:$PATH", PRICE = "$5" }');
  expect(
    (await laptop.json('doctor')).filter(({ check, level }) => check === 'config' && level === 'warning'),
  ).toMatchObject([{ detail: expect.stringContaining('env.PATH') }]);
});

test.each([
  ['bash', ['bash', '--norc'], 'source <(hawser completions bash)'],
  ['zsh', ['zsh', '-f'], 'source <(hawser completions zsh)'],
  ['fish', ['fish', '--no-config'], 'hawser completions fish | source'],
])("%s completes a host's paths, and an odd name stays one word", async (shell, argv, setup) => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(lab.hostPath('my dir/a $(touch ran).txt'), 'content');
  fs.mkdirSync(laptop.path('inbox'));
  await laptop.must('connect', 'devbox');
  const pane = laptop.pane(argv, { cols: 150 });
  pane.line(`${setup}; echo ready-${shell} | tr a-z A-Z`);
  await pane.see('READY');
  for (const [typed, completed] of [
    ['hawser cp devbox:~/my', /dir'?\//],
    ['a', '.txt'],
    [' inb', 'inbox/'],
  ]) {
    pane.type(typed);
    pane.keys('Tab');
    await pane.see(completed);
  }
  pane.keys('Enter');
  await until(
    () => fs.existsSync(join(laptop.path('inbox'), 'a $(touch ran).txt')),
    () => pane.screen(),
  );
  expect(fs.existsSync(laptop.path('ran'))).toBe(false);
});

test('a running tunnel never stands in silence for another user, port or config', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'devbox:work');
  const port = async (...options) => (await laptop.must('run', ...options, 'devbox', 'echo $SSH_CLIENT')).trim();
  expect(await port('-F', lab.sshConfig, '-o', 'ConnectTimeout=9')).toBe(await port());
  expect(await port('-o', `Port=${lab.sshd.port}`)).not.toBe(await port());
  expect((await laptop.run('run', '-o', 'User=nobody', 'devbox', 'true')).code).toBe(255);

  const other = writeFile(laptop.path('other-config'), 'Host *\nProxyCommand false\n');
  for (const args of [
    ['run', '-F', other, 'devbox', 'touch ran'],
    ['run', '-o', 'HostName=127.0.0.2', 'devbox', 'touch ran'],
    ['cp', '-J', 'direct', other, 'devbox:ran'],
  ])
    expect(await laptop.run(...args)).toMatchObject({
      code: 255,
      stderr: expect.stringContaining('first run: hawser disconnect devbox'),
    });
  expect(fs.existsSync(lab.hostPath('ran'))).toBe(false);
  expect(await laptop.run('ls', '-F', other, 'devbox')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('devbox is connected without -F'),
  });
});

test('a session or a partner that two names lead to counts once', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.must('new', '-d', 'devbox:work', '-c', 'hawser receive - >got; exec cat');
  await laptop.must('connect', 'direct');
  expect((await laptop.start(['send', '-'], { input: 'once' }).done).code).toBe(0);
  await until(() => fs.readFileSync(lab.hostPath('got'), 'utf8') === 'once');
  await laptop.must('kill', 'work');
  expect(await laptop.json('ls')).toEqual([]);
});

test("ssh's and scp's flags work, or say what takes their place", async () => {
  const lab = await openLab();
  const { laptop } = lab;
  writeFile(laptop.path('app/file'), 'x');
  expect(await laptop.must('cp', '-qrv', '-P', String(lab.sshd.port), 'app', 'devbox:')).toContain('app/file');
  for (const [hint, ...args] of [
    ['keep their times', 'cp', '-rp', 'app', 'devbox:'],
    ['into itself', 'cp', '-r', 'devbox:app', 'devbox:app'],
    ['HOST:NAME -- COMMAND', 'run', '-t', 'devbox', 'top'],
    ['hawser lf', 'devbox', '-L', '1:x:1'],
  ])
    expect(await laptop.run(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(hint) });
});

test('neither a forward nor a lent agent undoes kill-server', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.startAgent(lab.key);
  await laptop.must('new', '-d', '-A', 'devbox:job');
  await laptop.must('lf', '-d', 'devbox', `${await freePort()}:127.0.0.1:${lab.sshd.port}`);
  await until(() => lab.hostProcesses('courier.cjs').length === 1);
  await laptop.must('kill-server', '-y', 'devbox');
  await until(() => laptop.processes('background.cjs').length === 0, undefined, 60_000);
  expect([lab.hostProcesses('.cjs'), (await laptop.json('tunnels'))[0].state]).toEqual([[], 'idle']);
});
