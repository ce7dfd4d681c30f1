import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deferred } from '../../src/clock';
import { makeKey, openLab, pause, signal, until, writeFile } from '../lab';
import { listen } from '../lab/servers';
import { sshAdd } from '../lab/worlds';

async function labWithAgent() {
  const lab = await openLab();
  await lab.laptop.startAgent(lab.key);
  return lab;
}

test('a session lists, signs and pushes over ssh with the agent, and can change nothing in it', async () => {
  const lab = await labWithAgent();
  writeFile(lab.hostPath('key.pub'), lab.publicKey);
  makeKey(lab.hostPath('own'));
  execFileSync('git', ['init', '-q', '--bare', join(lab.dir, 'origin.git')]);
  const terminal = await lab.laptop.shell();
  expect((await terminal.run('ssh-add -L')).output).toContain(lab.publicKey);
  expect(
    await terminal.run(
      'echo text > f && ssh-keygen -Y sign -n t -f key.pub f && ssh-keygen -Y check-novalidate -n t -s f.sig < f',
    ),
  ).toMatchObject({ code: 0 });

  const ssh = `ssh -F /dev/null -o IdentityFile=/no/such -o UserKnownHostsFile=${lab.knownHosts} -o UpdateHostKeys=no -p ${lab.sshd.port}`;
  await terminal.run(
    'git init -q repo && cd repo && git -c user.name=t -c user.email=t@example.com commit -q --allow-empty -m pushed',
  );
  expect(
    await terminal.run(`GIT_SSH_COMMAND='${ssh}' git push -q 127.0.0.1:${lab.dir}/origin.git HEAD:refs/heads/main`),
  ).toMatchObject({ code: 0 });
  expect(String(execFileSync('git', ['-C', join(lab.dir, 'origin.git'), 'log', '--format=%s', 'main']))).toBe(
    'pushed\n',
  );

  for (const change of ['~/own', '-d ~/key.pub', '-D'])
    expect((await terminal.run(`ssh-add ${change}`)).code).not.toBe(0);
  expect((await terminal.run('SSH_ASKPASS=true SSH_ASKPASS_REQUIRE=force ssh-add -x')).output).toContain(
    'Failed to lock',
  );
  expect(
    String(execFileSync('ssh-add', ['-L'], { env: lab.laptop.env }))
      .trim()
      .split('\n'),
  ).toEqual([`${lab.publicKey} lab`]);
});

test('one path leads to whichever laptop last typed, also after a reboot and in a nested tmux', async () => {
  const lab = await labWithAgent();
  const other = lab.otherLaptop();
  const otherKey = makeKey(other.path('key'));
  await other.startAgent(other.path('key'));
  const first = await lab.laptop.shell();
  await first.run(
    'tmux -S ~/tmux -f /dev/null new -d "while :; do ssh-add -L > ~/new 2>&1; mv ~/new ~/listed; sleep 0.1; done"',
  );
  const nestedSees = (key) =>
    until(() => fs.existsSync(lab.hostPath('listed')) && fs.readFileSync(lab.hostPath('listed'), 'utf8').includes(key));
  await nestedSees(lab.publicKey);
  const second = await other.shell(['attach', 'devbox:work']);
  expect((await second.run('ssh-add -L')).output).toContain(otherKey);
  expect((await first.run('ssh-add -L')).output).toContain(lab.publicKey);

  lab.laptop.signalAll('SIGKILL');
  await nestedSees(otherKey);
  await lab.laptop.shell(['attach', 'devbox:work']);
  await nestedSees(lab.publicKey);
});

test('a request fails when the laptop that has it dies, although another is attached', async () => {
  const lab = await openLab();
  await lab.otherLaptop().shell();
  await lab.laptop.must('connect', 'devbox');
  const asked = deferred();
  const path = lab.laptop.path('silent.sock');
  await listen(
    createServer((socket) => socket.once('data', asked.resolve)),
    { path },
  );
  const terminal = await lab.laptop.shell(['attach', 'devbox:work'], { env: { SSH_AUTH_SOCK: path } });
  const agent = (await terminal.run('echo $SSH_AUTH_SOCK')).output.trim();
  const request = lab.onHost(['env', `SSH_AUTH_SOCK=${agent}`, 'ssh-add', '-L']);
  await asked.promise;
  lab.link.silence();
  lab.laptop.signalAll('SIGKILL');
  lab.link.restore({ sameNetwork: true });
  expect(await until(() => request.code)).toBe(1);
});

test('a command that needs the agent at once gets it from the client that started it', async () => {
  const lab = await labWithAgent();
  const terminal = lab.laptop.terminal(['new', 'devbox', '--', 'ssh-add', '-L']);
  expect([await terminal.exited, terminal.text.includes(lab.publicKey)]).toEqual([0, true]);
});

test('it waits through a short outage, and fails with no client or with forwarding off', async () => {
  const lab = await labWithAgent();
  const terminal = await lab.laptop.shell();
  const path = (await terminal.run('echo $SSH_AUTH_SOCK')).output.trim();
  const list = () => lab.onHost(['env', `SSH_AUTH_SOCK=${path}`, 'ssh-add', '-L']);
  lab.link.refuse();
  const waiting = list();
  await pause(1500);
  expect(waiting.code).toBeUndefined();
  lab.link.restore();
  expect((await waiting.done).stdout).toContain(lab.publicKey);

  signal(terminal.pid, 'SIGKILL');
  await terminal.exited;
  expect((await list().done).code).not.toBe(0);
  expect(
    (await (await lab.laptop.shell(['attach', 'devbox:work', '--no-forward-agent'])).run('ssh-add -L')).code,
  ).not.toBe(0);
  lab.laptop.configure('[host.devbox]\nforward-agent = false');
  expect((await (await lab.laptop.shell(['attach', 'devbox:work'])).run('ssh-add -L')).code).not.toBe(0);
  expect((await (await lab.laptop.shell(['attach', 'devbox:work', '-A'])).run('ssh-add -L')).code).toBe(0);
});

test('the default is announced once for each host, and never where someone chose', async () => {
  const lab = await labWithAgent();
  const announces = async (...args) => {
    const terminal = await lab.laptop.shell(['new', ...args], { cols: 200 });
    // The announcement does not wait for a request, so it is out by the time that one has been served.
    await terminal.run('ssh-add -l; sleep 0.2');
    return /can use your SSH agent.*--no-forward-agent/.test(terminal.text);
  };
  lab.configureSsh('Host direct\nForwardAgent yes');
  expect([await announces('direct'), await announces('devbox', '-A')]).toEqual([false, false]);
  expect([await announces('devbox'), await announces('devbox')]).toEqual([true, false]);
  lab.configureSsh();
  expect(await announces('direct')).toBe(true);
});

test("ssh_config counts while the tunnel is up, and hawser's own flag or key beats it", async () => {
  const lab = await labWithAgent();
  await lab.laptop.must('new', '-d', 'devbox:work');
  const lends = async (...flags) => {
    const terminal = await lab.laptop.shell(['attach', 'devbox:work', ...flags], { cols: 200 });
    const { code } = await terminal.run('ssh-add -l');
    terminal.type('~#');
    expect((await terminal.see(/agent (on|off)/))[1]).toBe(code === 0 ? 'on' : 'off');
    terminal.type('\r~.');
    await terminal.exited;
    return code === 0;
  };
  expect(await lends('-o', 'ForwardAgent=no')).toBe(false);
  lab.configureSsh('ForwardAgent no\nIdentityAgent none');
  expect([await lends(), await lends('-A')]).toEqual([false, true]);
  lab.laptop.configure('[defaults]\nforward-agent = true');
  expect(await lends()).toBe(true);
  lab.configureSsh('ForwardAgent yes');
  expect(await lends('--no-forward-agent')).toBe(false);
});

test("over the user's ControlMaster, which shows no binding, a key with limits is held back", async () => {
  const lab = await openLab();
  const master = join(lab.dir, 'master');
  const free = makeKey(join(lab.dir, 'free'));
  await lab.laptop.startAgent(join(lab.dir, 'free'));
  sshAdd(lab, '-H', writeFile(join(lab.dir, 'names'), `devbox ${lab.sshd.publicKey}\n`), '-h', 'devbox', lab.key);
  lab.configureSsh(`ControlMaster auto\nControlPath ${master}`);
  lab.laptop.spawn(['ssh', '-F', lab.sshConfig, '-N', 'devbox']);
  await until(() => fs.existsSync(master));
  const { output } = await (await lab.laptop.shell(['new', 'devbox', '-A'])).run('ssh-add -L');
  expect([output.includes(free), output.includes(lab.publicKey)]).toEqual([true, false]);
});
