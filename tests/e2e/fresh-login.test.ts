// A new session beside a fresh ssh login to the same server.
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { findProgram, HAWSER, openLab, rootTest, until, writeFile } from '../lab';
import { oneTimeCode, withPasswords } from '../lab/accounts';
import { Terminal } from '../lab/terminal';
import { withOrdinaryUser } from '../lab/user';

/** What hawser adds on purpose, and what differs between any two logins. */
const UNLIKE =
  /^(HAWSER_\w+|BROWSER|MIR_SOCKET|SSH_AUTH_SOCK|SSH_CLIENT|SSH_CONNECTION|SSH_TTY|LANG|OLDPWD|PROMPT_COMMAND|_)=/;
const REPORT = `#!/bin/bash
{ id -G; umask; ulimit -Sa; ulimit -Ha; ps -o nice= -p $$; [ "$SSH_TTY" = "$(tty)" ] && echo own terminal; } >"$1"
env | sort >>"$1"
`;

async function reportFrom(lab, terminal) {
  const name = `report-${lab.count++}`;
  writeFile(lab.hostPath('report'), REPORT, 0o755);
  await terminal.see('host$ ');
  await terminal.run(`cd; ~/report ~/${name}`);
  return fs
    .readFileSync(lab.hostPath(name), 'utf8')
    .replace(/^PATH=[^:]*\/hawser\/@[^:]*:/m, 'PATH=')
    .split('\n')
    .filter((line) => !UNLIKE.test(line));
}

/** Gives the report of a new session, having checked that ssh's is the same. */
async function besideSsh(lab, flags = [], env = {}) {
  const session = await reportFrom(lab, lab.laptop.terminal(['new', 'devbox', ...flags], { env }));
  const ssh = new Terminal(['ssh', '-F', lab.sshConfig, 'devbox'], lab.laptop.options({ env }));
  expect(session).toEqual(await reportFrom(lab, ssh));
  return session.join('\n');
}

async function output(lab, name, command) {
  await lab.laptop.must('new', '-d', `devbox:${name}`, '-c', command);
  return (await lab.laptop.must('tail', `devbox:${name}`)).replaceAll('\r', '');
}

describe.each(['ssh2', 'openssh'])('with %s', (transport) => {
  const flags = ['--transport', transport];

  test('a session gets nothing from whoever started the supervisor, with one channel or many', async () => {
    const lab = await openLab();
    lab.sshd.wrapper = ['sh', '-c', 'ulimit -S -n 700; exec "$@"', 'sh'];
    const spoil = 'umask 077; ulimit -t 900; ulimit -S -n 600; TOKEN=secret nice -n 7 "$@"; exit';
    const local = (...args) =>
      lab.onHost(['sh', '-c', spoil, 'sh', process.execPath, HAWSER, ...args]).done.then(({ stdout }) => stdout);
    await local('new', '-d', 'local:first', '-c', 'umask; ulimit -t; ulimit -n; echo $TOKEN');
    expect(await local('tail', 'local:first')).toBe('0077\r\n900\r\n600\r\nsecret\r\n');

    expect(await besideSsh(lab, flags)).toMatch(/open files .* 700\n[\s\S]*own terminal/);
    expect(await output(lab, 'job', 'ulimit -t; ulimit -n; echo "[$TOKEN]"')).toBe('unlimited\n700\n[]\n');

    for (const options of [['MaxSessions 1'], ['MaxSessions 1', 'AllowStreamLocalForwarding no']]) {
      await lab.laptop.must('disconnect', 'devbox');
      lab.sshd.options = options;
      await besideSsh(lab, flags);
    }
  });

  test('SendEnv, SetEnv and rc files count for each session as they do for each ssh', async () => {
    const lab = await openLab();
    lab.sshd.options = ['AcceptEnv SENT_* SET LC_*'];
    lab.configureSsh('SendEnv SENT_* REFUSED LC_*\nSetEnv "SET=a b" TERM=vt100');
    writeFile(lab.hostPath('.bashrc'), 'export ONLY_FOR_COMMANDS=old; greet() { echo hello; }; export -f greet\n');
    expect(await besideSsh(lab, flags, { SENT_A: 'first', REFUSED: 'x' })).toMatch(
      /SENT_A=first[\s\S]*SET=a b[\s\S]*TERM=vt100/,
    );
    const later = await besideSsh(lab, [], { SENT_B: 'second', LC_TERMINAL: 'iTerm2', LC_TERMINAL_VERSION: '3.5' });
    expect(later).toMatch(/LC_TERMINAL=iTerm2\nLC_TERMINAL_VERSION=3.5[\s\S]*SENT_B=second/);

    fs.appendFileSync(lab.hostPath('.bashrc'), 'export ONLY_FOR_COMMANDS=new\n');
    await lab.laptop.must('new', '-d', 'devbox:job', '--', 'bash', '--norc', '-c', 'greet; echo $ONLY_FOR_COMMANDS');
    expect(await lab.laptop.must('tail', 'devbox:job')).toBe('hello\r\nnew\r\n');

    lab.configureSsh('SetEnv SET=changed');
    expect(await besideSsh(lab)).toContain('SET=changed');
  });

  rootTest('a new group, limit or variable reaches the next session, and running ones go on', async () => {
    const lab = await openLab();
    const rewrite = await withOrdinaryUser(lab);
    const earlier = await lab.laptop.shell(['new', 'devbox:earlier', ...flags]);
    await output(lab, 'unchanged', 'true');
    expect(lab.sshd.logins).toBe(1);

    rewrite('group', 'root:x:0:\ntty:x:5:\npat:x:4321:\ndocker:x:999:pat\n');
    expect(await besideSsh(lab)).toMatch(/^4321 999\n/);
    rewrite('security/limits.conf', 'pat hard nofile 2000\npat soft nofile 900\n');
    rewrite('environment', 'SITE=new\n');
    expect(await besideSsh(lab)).toMatch(/open files .* 900\n[\s\S]*SITE=new/);
    rewrite('group', 'root:x:0:\ntty:x:5:\npat:x:4321:\ndocker:x:999:\n');
    expect(await output(lab, 'removed', 'id -G')).toBe('4321\n');
    rewrite('group', 'root:x:0:\ntty:x:5:\npat:x:4321:\ndocker:x:999:pat\n');
    expect(await output(lab, 'again', 'id -G')).toBe('4321 999\n');
    expect((await earlier.run('ulimit -n')).output).toBe('700\n');
  });
});

rootTest("on the user's own ControlMaster, a session says which group it lacks", async () => {
  const lab = await openLab();
  const rewrite = await withOrdinaryUser(lab);
  lab.configureSsh(`User pat\nControlPath ${lab.dir}/master`);
  lab.laptop.spawn(['ssh', '-F', lab.sshConfig, '-MN', 'devbox']);
  await until(() => fs.existsSync(`${lab.dir}/master`));
  // The socket appears a moment before the server has fixed the login's groups.
  await lab.laptop.spawn(['ssh', '-F', lab.sshConfig, 'devbox', 'true']).done;
  rewrite('group', 'root:x:0:\npat:x:4321:\ndocker:x:999:pat\n');
  expect((await lab.laptop.run('new', '-d', 'devbox:s')).stderr).toMatch(/new login .*\(docker\).*ControlMaster/);
  expect(lab.sshd.logins).toBe(1);
});

rootTest('where a new login needs a person, the session says what it lacks and how to get it', async () => {
  const lab = await openLab();
  await withPasswords(lab, 'pam_oath.so');
  const limits = writeFile(`${lab.dir}/limits.conf`, '');
  await lab.onHost(['mount', '--bind', limits, '/etc/security/limits.conf']).done;
  lab.sshd.options = ['PubkeyAuthentication no', 'KbdInteractiveAuthentication yes', 'UsePAM yes'];
  const terminal = lab.laptop.terminal(['connect', 'devbox']);
  await terminal.see('One-time password');
  terminal.type(`${oneTimeCode(0)}\r`);
  expect(await terminal.exited).toBe(0);
  fs.writeFileSync(limits, 'root soft nofile 900\n');
  expect(await lab.laptop.run('new', '-d', 'devbox:s')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/needs a new login .*limits\.conf; run hawser disconnect/),
  });
  expect(lab.link.connections).toBe(1);
});

test('a change just after the login is noticed, however long the rc files take', async () => {
  const lab = await openLab();
  await lab.laptop.must('connect', 'devbox');
  const before = lab.sshd.logins;
  writeFile(lab.hostPath('.pam_environment'), 'SITE=new\n');
  writeFile(lab.hostPath('.bashrc'), 'sleep 3\n');
  await lab.laptop.must('new', '-d', 'devbox:s');
  expect(lab.sshd.logins).toBe(before + 1);
});

test('reattaching runs nothing on the host, and a server that allows only the usual command still gives sessions', async () => {
  const lab = await openLab();
  lab.sshd.options = [`ForceCommand echo "$SSH_ORIGINAL_COMMAND" >> ~/commands; exec /bin/sh`];
  await lab.laptop.shell(['devbox:s']);
  const commands = fs.readFileSync(lab.hostPath('commands'), 'utf8');
  await (await lab.laptop.shell(['devbox:s'])).run('true');
  expect(fs.readFileSync(lab.hostPath('commands'), 'utf8')).toBe(commands);
  expect((await lab.laptop.run('new', '-d', 'devbox:t')).stderr).toContain('could not be started from a fresh login');
});

test('a slow profile is waited for and holds up no other session, and one that fails is reported', async () => {
  const lab = await openLab();
  const wait = 'touch ~/waiting; until [ -e ~/go ]; do sleep 0.1; done';
  writeFile(lab.hostPath('.bash_profile'), `${wait}; export FROM=profile; umask 027; ulimit -S -n 800\n`);
  const slow = lab.laptop.start(['new', '-d', 'devbox:slow', '-c', 'echo $FROM $(umask) $(ulimit -n)']);
  await slow.says('waiting for the login profile');
  await lab.laptop.must('new', '-d', 'devbox:other');
  const twin = lab.laptop.start(['new', '-d', 'devbox:slow']);
  await until(() => Date.now() - fs.statSync(lab.hostPath('waiting')).birthtimeMs > 6000);
  writeFile(lab.hostPath('go'), '');
  expect([(await slow.done).code, (await twin.done).stderr]).toEqual([0, expect.stringMatching(/already|ended/)]);

  expect(await output(lab, 'again', 'echo $FROM $(umask) $(ulimit -n)')).toBe('profile 0027 800\n');
  writeFile(lab.hostPath('.bash_profile'), 'echo no licence >&2; exit 1\n');
  expect((await lab.laptop.run('new', '-d', 'devbox:bare', '-c', 'true')).stderr).toMatch(
    /profile ended bash early \(no licence\), so the command runs without its variables/,
  );
});

test.each([
  ['.bash_profile', ['new', 'devbox:s', '--']],
  ['.bash_profile', ['new', '-d', 'devbox:s', '--']],
  ['.bashrc', ['new', 'devbox:s', '--']],
  ['.bashrc', ['run', 'devbox']],
])('Ctrl-C while %s runs keeps the command of %j from starting', async (file, args) => {
  const lab = await openLab();
  await lab.laptop.must('connect', 'devbox');
  const slow = 'echo $$ > ~/pid; mv ~/pid ~/waiting; until [ -e ~/go ]; do sleep 0.1; done\n';
  writeFile(lab.hostPath(file), `[ -e ~/go ] || { ${slow} }\n`);
  const terminal = lab.laptop.terminal([...args, 'touch', lab.hostPath('ran')]);
  await until(() => fs.existsSync(lab.hostPath('waiting')));
  const shell = fs.readFileSync(lab.hostPath('waiting'), 'utf8').trim();
  terminal.type('\x03');
  await terminal.exited;
  // The host hears of the hang-up before it answers these.
  for (let calls = 0; calls < 3; calls++) await lab.laptop.must('ls', 'devbox');
  writeFile(lab.hostPath('go'), '');
  await until(() => !lab.hostProcesses('').some(({ pid }) => String(pid) === shell));
  expect(await lab.laptop.must('run', 'devbox', 'sleep 1; ls')).not.toContain('ran');
  expect(await lab.laptop.json('ls', 'devbox')).toEqual([]);
});

test.each([
  ['bash', '.bash_profile', 'PATH=/usr/bin:/bin; PROMPT_COMMAND="history -a"', 'tmux'],
  ['bash', '.bash_profile', 'PATH=/usr/bin:/bin', findProgram('tmux')],
  ['zsh', '.zshrc', 'PATH=/usr/bin:/bin', 'tmux'],
  ['dash', '.profile', '', 'tmux'],
])('tmux inside a session keeps the shims: %s, %s has %s', async (name, file, text, tmux) => {
  const lab = await openLab();
  const shell = findProgram(name);
  writeFile(lab.hostPath(file), `PS1='host$ '\n${text}\n`);
  lab.sshd.env.SHELL = shell;
  const pane = lab.laptop.pane([process.execPath, HAWSER, 'new', 'devbox:s'], { cols: 200 });
  await pane.see('host$');
  pane.line(`${tmux} -S ~/tmux.sock -f /dev/null`);
  await pane.see(`0:${name}`);
  pane.line('echo "[$SHELL" $(command -v hawser) "$(command -v xdg-open)]"');
  await pane.see(new RegExp(String.raw`\[${shell} \S+/@\S+/bin/hawser \S+/@\S+/bin/xdg-open\]`));
});

describe.each(['ssh2', 'openssh'])('with %s, new and doctor heal', (transport) => {
  test.each([
    [
      'a Node that has moved',
      (lab) => fs.renameSync(lab.hostPath('.nvm/versions/node/v20.1.0'), lab.hostPath('.nvm/versions/node/v20.2.0')),
    ],
    [
      'a deleted state directory',
      (lab) => {
        // In one step, because running processes put their files back while it is being emptied.
        fs.renameSync(lab.hostPath('.local/state/hawser'), lab.hostPath('deleted'));
        fs.rmSync(lab.hostPath('deleted'), { recursive: true });
      },
    ],
    [
      'a bundle that has lost a file',
      (lab) =>
        fs.rmSync(
          /\S+(?=supervisor\.cjs)/.exec(lab.hostProcesses('supervisor.cjs')[0].command)[0].concat('keeper.cjs'),
        ),
    ],
  ])('%s', async (what, damage) => {
    const lab = await openLab();
    if (what.includes('Node')) {
      fs.cpSync(process.execPath, lab.hostPath('.nvm/versions/node/v20.1.0/bin/node'));
      writeFile(lab.hostPath('old/node'), '#!/bin/sh\necho v16.20.0\n', 0o755);
      lab.sshd.env.PATH = `${lab.hostPath('old')}:${lab.sshd.env.PATH}`;
    }
    const terminal = await lab.laptop.shell(['new', 'devbox:earlier', '--transport', transport]);
    damage(lab);
    if (transport === 'ssh2') expect((await lab.laptop.run('doctor', 'devbox')).stdout).not.toMatch(/^error/m);
    expect(await output(lab, 'later', 'echo fine')).toBe('fine\n');
    await until(async () => (await terminal.run('hawser ls local')).output.includes('earlier'));
  });
});
