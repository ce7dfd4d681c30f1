// Which machine a directory of the state belongs to: renames, shared homes, and several nodes behind one name.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { HAWSER, openBareLab, rootTest, start, until, writeFile } from '../lab';

const names = (sessions) => sessions.map(({ name }) => name);
const state = (lab, ...parts) => lab.hostPath('.local/state/hawser', ...parts);

for (const migrated of [true, false]) {
  rootTest(`a renamed host keeps its sessions${migrated ? '' : ', also in a directory without an owner'}`, async () => {
    const lab = await openBareLab();
    lab.sshd.wrapper = await lab.namespaces(['-u'], 'hostname before');
    await lab.laptop.must('new', '-d', 'devbox:work');
    await lab.laptop.must('disconnect', 'devbox');
    for (const { pid } of lab.hostProcesses('supervisor.cjs')) process.kill(pid, 'SIGKILL');
    if (!migrated) fs.rmSync(state(lab, '@before/machine.json'));
    await lab.onHost(['hostname', 'after']).done;
    const terminal = await lab.otherLaptop().shell(['attach', 'devbox:work']);
    expect((await terminal.run('hawser ls local')).output).toContain('local:work');
    // This is where an older version looks.
    const inode = (machine) => fs.statSync(state(lab, machine, 'run/ctl.sock'), { throwIfNoEntry: false })?.ino;
    await until(() => inode('@after') === inode('@before'));
    // A supervisor that such a version starts there makes way.
    const path = state(lab, '@after/run/ctl.sock');
    fs.rmSync(path);
    const input = JSON.stringify({ dir: state(lab, '@after'), path, warnings: [] });
    await lab.onHost([process.execPath, join(dirname(HAWSER), 'supervisor.cjs')], { input }).done;
    expect(inode('@after')).toBe(inode('@before'));
    expect(names(await lab.laptop.json('ls', 'devbox'))).toEqual(['work']);
  });
}

rootTest('a renamed laptop keeps its tunnels, sessions and connected names', async () => {
  const lab = await openBareLab();
  const enter = await lab.namespaces(['-u'], 'hostname before');
  const hawser = async (...args) => (await lab.laptop.spawn([...enter, process.execPath, HAWSER, ...args]).done).stdout;
  await hawser('new', '-d', 'local:here');
  await hawser('new', '-d', 'devbox:there');
  await start([...enter, 'hostname', 'after']).done;
  expect(names(JSON.parse(await hawser('ls', '--json')))).toEqual(['here', 'there']);
  expect(lab.sshd.logins).toBe(1);
});

/** `devbox` leads to login1 or login2. Over NFS neither can connect to the other's sockets; on one volume both can. */
async function cluster(transport, home = 'nfs') {
  const lab = await openBareLab();
  const second = await lab.addSshd('second');
  second.hostKeys = lab.sshd.hostKeys;
  const nodes = { login1: lab.sshd, login2: second };
  for (const [name, sshd] of Object.entries(nodes)) {
    const hidden = state(lab, name === 'login1' ? '@login2' : '@login1', 'run');
    fs.mkdirSync(hidden, { recursive: true, mode: 0o700 });
    const hide = home === 'nfs' ? `mount -t tmpfs none ${hidden}` : 'true';
    sshd.wrapper = await lab.namespaces(['-u', '-m'], `hostname ${name}; ${hide}`);
    sshd.env.PATH = `${lab.hostPath('fakes')}:${sshd.env.PATH}`;
  }
  const inside = writeFile(
    join(lab.dir, 'cluster_config'),
    `Host login1\nHostName 127.0.0.1\nPort ${lab.sshd.port}\nIdentityFile ${lab.key}\nUserKnownHostsFile ${lab.knownHosts}\nHost * !login1\nProxyCommand false\n`,
  );
  const letHop = (allowed) =>
    writeFile(
      lab.hostPath('fakes/ssh'),
      `#!/bin/sh\n${allowed ? `exec /usr/bin/ssh -F ${inside} "$@"` : 'exit 255'}\n`,
      0o755,
    );
  /** The next logins land on these nodes, and all later ones on the last. */
  const landOn = (...order) =>
    Object.defineProperty(lab.link, 'targetPort', {
      configurable: true,
      get: () => nodes[order.length > 1 ? order.shift() : order[0]].port,
    });
  letHop(false);
  lab.laptop.configure(`[defaults.connect]\ntransport = "${transport}"\n`);
  const terminal = await lab.laptop.shell(['new', 'devbox:work']);
  await terminal.run('kept=yes');
  return { lab, terminal, landOn, letHop };
}

for (const transport of ['ssh2', 'openssh']) {
  rootTest(`with ${transport}, a reconnect that lands on another node tries again, or hops`, async () => {
    const { lab, terminal, landOn, letHop } = await cluster(transport);
    landOn('login2', 'login2', 'login1');
    lab.link.reset();
    expect((await terminal.run('echo $kept')).output).toContain('yes\n');

    letHop(true);
    landOn('login2');
    lab.link.reset();
    await until(() => lab.link.connections === 5);
    expect((await terminal.run('echo $kept')).output).toContain('yes\n');
    expect(await lab.laptop.run('new', '-d', 'devbox:job', '-c', 'hostname')).toMatchObject({ code: 0, stderr: '' });
    expect([await lab.laptop.must('tail', 'devbox:job'), lab.link.connections]).toEqual(['login1\r\n', 5]);
  });

  rootTest(`with ${transport}, containers that share a home volume are told apart`, async () => {
    const { lab, terminal, landOn, letHop } = await cluster(transport, 'volume');
    const { laptop } = lab;
    const arriveAt = async (node) => {
      await laptop.must('disconnect', 'devbox');
      landOn(node);
    };
    const hostOfNew = async (name) => {
      expect(await laptop.run('new', '-d', `devbox:${name}`, '-c', 'hostname; exec cat')).toMatchObject({ code: 0 });
      await laptop.must('wait', `devbox:${name}`, '--match', 'login');
      return (await laptop.must('capture', `devbox:${name}`)).trim();
    };
    await laptop.must('detach', 'devbox:work');
    await terminal.exited;

    letHop(true);
    await arriveAt('login2');
    expect(await hostOfNew('hopped')).toBe('login1');

    letHop(false);
    await arriveAt('login2');
    expect(await hostOfNew('stayed')).toBe('login2');
    expect(Object.fromEntries((await laptop.json('ls', 'devbox')).map(({ name, node }) => [name, node]))).toEqual({
      work: 'login1',
      hopped: 'login1',
      stayed: undefined,
    });

    landOn('login1');
    const logins = lab.link.connections;
    expect(await laptop.must('capture', 'devbox:work')).toContain('kept=yes');
    expect(lab.link.connections).toBe(logins + 1);
    await arriveAt('login1');
    expect((await laptop.must('run', 'devbox', 'hostname')).trim()).toBe('login1');
  });
}

rootTest('ls says which node has a session, and commands reach it there', async () => {
  const { lab, landOn } = await cluster('ssh2');
  const other = lab.otherLaptop();
  landOn('login2');
  const near = await other.shell(['new', 'devbox:near']);
  expect(await other.must('ls', 'devbox')).toMatch(/devbox:work +on login1/);
  expect(await other.json('ls', 'devbox')).toMatchObject([{ name: 'near' }, { state: 'elsewhere', node: 'login1' }]);
  expect((await other.run('new', '-d', 'devbox:work')).stderr).toContain('already has a session named work');
  expect(await other.run('capture', 'devbox:work')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('the session is on login1, but logins to devbox reach login2'),
  });

  landOn('login2', 'login1');
  const far = await other.shell(['devbox:work']);
  expect([(await far.run('echo $kept')).output, (await near.run('hostname')).output]).toEqual(['yes\n', 'login2\n']);
  await other.must('kill', 'devbox:work');
  await far.exited;
  await other.must('disconnect', 'devbox');
  await until(() => other.processes('tunnel.cjs').length === 0);
});

rootTest('a node that has gone for good holds no name, and its client is told', async () => {
  const { lab, terminal, landOn } = await cluster('ssh2');
  landOn('login2');
  lab.link.refuse();
  for (const { pid } of lab.hostProcesses('.cjs')) process.kill(pid, 'SIGKILL');
  fs.utimesSync(state(lab, '@login1/alive'), 1, 1);
  lab.link.restore();
  await terminal.see('login1 shows no sign of life');
  expect(await lab.laptop.json('ls', 'devbox')).toEqual([]);
  expect((await (await lab.laptop.shell(['devbox:work'])).run('hostname')).output).toBe('login2\n');
});
