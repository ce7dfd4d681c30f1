import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { openBareLab, openLab, rootTest, seededRandom, signal, start, until } from '../lab';
import { leaks } from '../lab/accounts';
import { echoServer, listen } from '../lab/servers';

test.each(['ssh2', 'openssh'])(
  'with %s, killing every host process but its keeper leaves a session attachable',
  async (transport) => {
    const lab = await openLab();
    const terminal = await lab.laptop.shell(['new', 'devbox:s', '--transport', transport]);
    const [own] = lab.hostProcesses('keeper.cjs');
    await terminal.run('kept=yes');
    await lab.laptop.must('new', '-d', 'devbox:other');
    for (const { pid } of lab.hostProcesses('.cjs')) if (pid !== own.pid) signal(pid, 'SIGKILL');
    expect((await terminal.run('echo $kept')).output).toContain('yes');
    expect((await (await lab.laptop.shell(['attach', 'devbox:s'])).run('echo $kept')).output).toBe('yes\n');
    expect((await lab.laptop.json('ls', 'devbox')).map(({ state }) => state === 'lost')).toEqual([false, true]);
  },
);

test.each(['the socket directory', 'the whole state of the machine'])(
  '%s is rebuilt when it is deleted',
  async (what) => {
    const lab = await openLab();
    await lab.laptop.startAgent(lab.key);
    const terminal = await lab.laptop.shell();
    await terminal.run('kept=yes');
    const sockets = [
      (await lab.laptop.json('status', 'devbox:work')).socket,
      (await lab.laptop.json('tunnels'))[0].socket,
    ];
    for (const socket of sockets)
      fs.rmSync(what === 'the socket directory' ? dirname(socket) : dirname(dirname(socket)), { recursive: true });
    await until(async () => (await lab.laptop.json('ls', 'devbox')).length > 0);
    const again = await lab.laptop.shell(['attach', 'devbox:work']);
    await until(
      async () =>
        (await again.run('echo $kept; ssh-add -l | wc -l; hawser -V > /dev/null && echo found')).output.replaceAll(
          ' ',
          '',
        ) === 'yes\n1\nfound\n',
    );
    expect((await terminal.run('echo $kept')).output).toContain('yes');
    await until(
      () => lab.hostProcesses('supervisor.cjs').length === 1 && lab.laptop.processes('tunnel.cjs').length === 1,
    );
  },
);

test('a supervisor that outlives the deletion of its state puts back the shims and its claim to the bundle', async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell();
  const [{ pid }] = lab.hostProcesses('supervisor.cjs');
  const sockets = dirname((await lab.laptop.json('status', 'devbox:work')).socket);
  fs.renameSync(dirname(sockets), join(lab.dir, 'deleted'));
  await until(() => fs.existsSync(join(sockets, 'ctl.sock')));
  await until(async () => (await terminal.run('"$HAWSER_BIN/hawser" -V')).code === 0);
  expect(fs.readFileSync(join(sockets, '../bundle-in-use'), 'utf8')).toBe((await lab.laptop.json('info')).build);
  expect(lab.hostProcesses('supervisor.cjs')).toMatchObject([{ pid }]);
});

rootTest('a full disk ends no session, and an ending that cannot be saved is still served', async () => {
  const lab = await openBareLab();
  fs.mkdirSync(lab.hostPath('.local'));
  lab.sshd.wrapper = await lab.namespaces(['-m'], `mount -t tmpfs -o size=8m none ${lab.hostPath('.local')}`);
  const terminal = await lab.laptop.shell(['new', 'devbox:s', '--record', '.local/cast']);
  await lab.laptop.must('new', '-d', 'devbox:job', '-c', 'read x; echo last words; exit 3');
  await terminal.run('cat /dev/zero > .local/filler; seq 5000');
  await terminal.see('recording to');
  signal(lab.hostProcesses('supervisor.cjs')[0].pid, 'SIGKILL');
  lab.link.reset();
  expect((await terminal.run('echo alive')).output).toContain('alive');
  expect(await lab.laptop.run('new', '-d', 'devbox:more')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no space left'),
  });
  await lab.laptop.must('input', 'devbox:job', '--enter');
  expect([(await lab.laptop.run('wait', 'devbox:job')).code, await lab.laptop.must('capture', 'devbox:job')]).toEqual([
    3,
    '\nlast words\n',
  ]);
  await lab.laptop.must('kill', 'devbox:job');
  expect((await lab.laptop.json('ls', 'devbox')).map(({ name }) => name)).toEqual(['s']);
});

test('no file holds keystrokes, output or variables of a running session, even at the most verbose level', async () => {
  const lab = await openLab();
  lab.laptop.configure('[defaults]\nlog-level = "debug"');
  const terminal = await lab.laptop.shell(['new', 'devbox:s', '-e', 'TOKEN=unlogged-variable']);
  // The arguments of a foreground job are on the disk while it runs, for a restore. A subshell has none.
  await terminal.run('echo unlogged-keys | hawser copy; (open http://localhost/?unlogged-query; echo $TOKEN)');
  lab.link.reset();
  await terminal.run('true');
  expect(leaks(lab, 'unlogged').filter((place) => place.startsWith(lab.dir))).toEqual([]);
});

test('garbage on any socket costs only that connection', async () => {
  const lab = await openLab();
  const random = seededRandom(3);
  const terminal = await lab.laptop.shell();
  const { socket: keeper } = await lab.laptop.json('status', 'devbox:work');
  const before = [...lab.laptop.processes('.cjs'), ...lab.hostProcesses('.cjs')].map(({ pid }) => pid);
  const request = (text) => Buffer.concat([Buffer.of(0x10, 0, 0, 0, text.length), Buffer.from(text)]);
  const garbage = [
    Buffer.of(1, 0xff, 0xff, 0xff, 0xff),
    Buffer.of(4, 0, 0, 0, 1, 9, 0x10, 0, 0, 0, 0),
    ...[
      '[',
      '{"op":"attach","args":{"role":7}}',
      '{"op":"reach","args":{"socket":"../../x"}}',
      '{"op":"dial","args":null}',
    ].map(request),
    ...Array.from({ length: 10 }, () =>
      Buffer.concat([Buffer.of(0x40 + random() * 0xb0, 1 + random() * 254), randomBytes(100)]),
    ),
  ];
  for (const path of [keeper, join(dirname(keeper), 'ctl.sock'), (await lab.laptop.json('tunnels'))[0].socket]) {
    for (const bytes of garbage) {
      const socket = connect(path);
      socket.write(bytes);
      expect(String(Buffer.concat(await socket.toArray()))).toContain('"error"');
    }
  }
  expect((await terminal.run('echo fine')).output).toBe('fine\n');
  expect([...lab.laptop.processes('.cjs'), ...lab.hostProcesses('.cjs')].map(({ pid }) => pid)).toEqual(before);
});

rootTest('another user reaches no socket, file or proxy of ours', async () => {
  const lab = await openLab();
  const port = await listen(echoServer());
  const terminal = await lab.laptop.shell(['airgap', 'devbox:s', '--allow', `127.0.0.1:${port}`]);
  const proxyPort = (await terminal.run('echo $HTTP_PROXY | sed "s/.*://"')).output.trim();
  await lab.laptop.must('new', '-d', 'local:s', '--', 'echo', 'ended');
  await lab.laptop.must('wait', 'local:s');
  // Everything above hawser's own directories is opened up, so only hawser's modes stand in the way.
  const roots = [lab.hostHome, lab.laptop.home].map((home) => join(home, '.local/state/hawser'));
  for (const root of roots)
    for (let path = root; path.startsWith(lab.dir); path = dirname(path)) fs.chmodSync(path, 0o755);
  const paths = roots.flatMap((root) => fs.readdirSync(root, { recursive: true }).map((name) => join(root, name)));
  const sockets = paths.filter((path) => fs.lstatSync(path).isSocket());
  expect([sockets.length > 3, new Set(sockets.map((path) => fs.statSync(path).mode & 0o777))]).toEqual([
    true,
    new Set([0o600]),
  ]);

  const probe = `for p; do [ -r "$p" ] || [ -w "$p" ] && echo "$p"; done; curl -s -px 127.0.0.1:${proxyPort} -w '%{http_connect}' 127.0.0.1:${port}`;
  const stranger = await start(['sh', '-s', ...paths], {
    uid: 65_534,
    gid: 65_534,
    cwd: '/',
    env: { PATH: '/usr/bin:/bin' },
    input: probe,
  }).done;
  expect(stranger.stdout).toBe('407');
  expect(
    [...lab.hostProcesses(), ...lab.laptop.processes()].filter(({ command }) => command.includes('hawser:')),
  ).toEqual([]);

  const { socketDir } = await lab.laptop.json('info');
  fs.chownSync(socketDir, 65_534, 65_534);
  expect(await lab.laptop.run('ls')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not a directory of your own'),
  });
});

test('a host that takes logins but cannot run commands for a while, as when it boots, is waited for', async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell();
  lab.sshd.options = ['DisableForwarding yes', 'ForceCommand kill -9 $$'];
  lab.link.reset();
  await until(() => lab.sshd.logins > 2);
  lab.sshd.options = [];
  expect((await terminal.run('echo back')).output).toContain('back');
});
