// The login that a reconnect makes: it waits for people and slow machines, and troubles nobody without need.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import xterm from '@xterm/headless';
import { describe, expect, test } from 'vitest';
import { pause, signal, until, writeFile } from '../lab';
import { oneTimeCode, PASSWORD, withPasswords } from '../lab/accounts';
import { Lab } from '../lab/lab';
import { isRoot } from '../lab/sshd';
import { addBastion, approveKeys, failedTries, proxyCommand, sshAdd } from '../lab/worlds';

const CODE_PROMPT = 'One-time password';
const WITH_CODE = [
  'KbdInteractiveAuthentication yes',
  'UsePAM yes',
  'AuthenticationMethods publickey,keyboard-interactive',
];

/** These tests mostly wait, so they run side by side. */
function labTest(name, body, { needsRoot = false } = {}) {
  test.concurrent(name, { timeout: 150_000 }, async (context) => {
    if (needsRoot && !(isRoot && process.platform === 'linux')) {
      console.warn(`skipped, because it needs root on Linux: ${name}`);
      context.skip();
    }
    const lab = await Lab.create();
    context.onTestFinished(() => lab.close());
    await body(lab);
  });
}

/** Like a pane, without tmux: polling that blocks this process, and with it the links of the tests beside this one. */
function screenOf(lab, ...args) {
  const terminal = lab.laptop.terminal(args);
  const emulator = new xterm.Terminal({ cols: 80, rows: 24, allowProposedApi: true });
  terminal.pty.onData((chunk) => emulator.write(chunk));
  const screen = () => {
    const { active } = emulator.buffer;
    return Array.from({ length: 24 }, (_, y) => active.getLine(active.baseY + y).translateToString(true)).join('\n');
  };
  const shows = (pattern) => (typeof pattern === 'string' ? screen().includes(pattern) : pattern.test(screen()));
  return {
    screen,
    type: (keys) => terminal.type(keys),
    line: (text) => terminal.type(`${text}\r`),
    see: (pattern, ms = 60_000) =>
      until(
        () => shows(pattern),
        () => `${pattern} on\n${screen()}`,
        ms,
      ),
    gone: (text) =>
      until(
        () => !shows(text),
        () => `no ${text} on\n${screen()}`,
      ),
  };
}

async function works(pane, ms) {
  const number = Math.floor(Math.random() * 1e6);
  pane.line(`echo $((${number} + 1))`);
  await pane.see(new RegExp(`^${number + 1}$`, 'm'), ms);
}

describe.concurrent.each(['ssh2', 'openssh'])('with %s', (transport) => {
  const attach = (lab) => screenOf(lab, 'new', 'devbox:s', '--transport', transport);

  labTest("a ProxyCommand's link stays on show through keys and a wake, and the command runs once", async (lab) => {
    const expired = join(lab.dir, 'expired');
    const proxy = proxyCommand(
      lab,
      `[ ! -e ${expired} ] || echo Open https://sso.example/a >&2\nwhile [ -e ${expired} ]; do sleep 0.2; done`,
    );
    lab.configureSsh(`Host devbox\n${proxy.line}`);
    const pane = attach(lab);
    await pane.see('host$');
    writeFile(expired, '');
    lab.link.reset();
    await pane.see('https://sso.example/a');
    const [{ pid }] = lab.laptop.processes('tunnel.cjs');
    signal(pid, 'SIGSTOP');
    await pause(2500);
    signal(pid, 'SIGCONT');
    for (let seconds = 0; seconds < 7; seconds++) await pause(1000).then(() => pane.type(' '));
    expect(pane.screen()).toContain('https://sso.example/a');
    await lab.laptop.start(['ls', 'devbox']).says('https://sso.example/a');
    fs.rmSync(expired);
    await works(pane);
    await pane.gone('sso.example');
    expect(proxy.starts()).toBe(2);
    expect(fs.readFileSync(`${(await lab.laptop.json('info')).stateDir}/logs/laptop.log`, 'utf8')).not.toContain(
      'sso.',
    );
  });

  labTest(
    "a jump host's question waits for its answer",
    async (lab) => {
      const { sshd, config } = await addBastion(lab);
      await withPasswords(lab, 'pam_oath.so');
      Object.assign(sshd, { wrapper: lab.sshd.wrapper, options: WITH_CODE });
      lab.configureSsh(`Host devbox\nProxyJump bastion\n${config}`);
      const pane = attach(lab);
      await pane.see(CODE_PROMPT);
      pane.line(oneTimeCode(0));
      await pane.see('host$');
      lab.link.reset();
      await pane.see(/needs a new login[\s\S]*One-time password/);
      await pause(8000);
      pane.line(oneTimeCode(1));
      await pane.gone('hawser:');
      await works(pane);
      expect([sshd.log.match(/^Connection from/gm).length, sshd.logins]).toEqual([2, 2]);
    },
    { needsRoot: true },
  );

  labTest(
    'once the key has left the agent, the ssh in a ProxyCommand asks, and sends nothing unasked',
    async (lab) => {
      const { sshd, config } = await addBastion(lab);
      await withPasswords(lab);
      Object.assign(sshd, { wrapper: lab.sshd.wrapper, options: ['PasswordAuthentication yes'] });
      await lab.laptop.startAgent(lab.key);
      lab.configureSsh(
        `Host devbox\nIdentityFile ${lab.key}\nProxyCommand ssh -F ${lab.sshConfig} -W %h:%p bastion\n${config}`,
        '/no/such',
      );
      await lab.laptop.must('new', '-d', 'devbox:s', '--transport', transport);
      sshAdd(lab, '-D');
      lab.link.reset();
      await until(async () => (await lab.laptop.json('tunnels'))[0].state === 'login-needed');
      // Nor when the tunnel dies under the question.
      const terminal = lab.laptop.terminal(['attach', 'devbox:s', '--transport', transport]);
      await terminal.see("'s password:");
      signal(lab.laptop.processes('tunnel.cjs')[0].pid, 'SIGKILL');
      await until(() => terminal.text.split("'s password:").length > 2);
      terminal.type(`${PASSWORD}\r`);
      await terminal.see('host$');
      expect([failedTries(sshd), sshd.log.includes('Failed none')]).toEqual([0, false]);
    },
    { needsRoot: true },
  );

  labTest(
    'nobody is asked while the old connection may answer, and the question goes when it does',
    async (lab) => {
      await withPasswords(lab, 'pam_oath.so');
      lab.sshd.options = WITH_CODE;
      const pane = attach(lab);
      await pane.see(CODE_PROMPT);
      pane.line(oneTimeCode(0));
      await pane.see('host$');
      await works(pane);
      const asks = () => pane.screen().includes('needs a new login');
      // The old connection is held up, while new ones get through.
      lab.link.silence();
      lab.link.restore();
      pane.type(' ');
      await until(() => lab.sshd.log.match(/^Postponed keyboard-interactive/gm).length > 2);
      await pause(1000);
      expect(asks()).toBe(false);
      await until(asks);
      lab.link.restore({ sameNetwork: true });
      await pane.gone('hawser:');
      await works(pane);
      expect(lab.sshd.logins).toBe(1);
    },
    { needsRoot: true },
  );

  labTest('a login into a silent network gives way soon', async (lab) => {
    const pane = attach(lab);
    await pane.see('host$');
    lab.link.silence();
    lab.link.reset();
    const [, seconds] = await until(async () => {
      await pause(500);
      return /did not answer within (\d+) s/.exec((await lab.laptop.json('tunnels'))[0].error);
    });
    expect(Number(seconds)).toBeLessThan(20);
    lab.link.restore();
    await works(pane);
  });

  labTest('a ProxyCommand that fails says why over the session', async (lab) => {
    const expired = join(lab.dir, 'expired');
    lab.configureSsh(`Host devbox\n${proxyCommand(lab, `[ ! -e ${expired} ] || { echo expired >&2; exit 1; }`).line}`);
    const pane = attach(lab);
    await pane.see('host$');
    writeFile(expired, '');
    lab.link.reset();
    await pane.see('expired');
    fs.rmSync(expired);
    await pane.gone('expired');
    await works(pane);
  });

  labTest('a server that has become slow to approve is waited for', async (lab) => {
    const slow = join(lab.dir, 'slow');
    approveKeys(lab, `[ ! -e ${slow} ] || { mkdir ${slow}.$PPID && sleep 25; }`);
    const pane = attach(lab);
    await pane.see('host$');
    writeFile(slow, '');
    lab.link.reset();
    await pane.see('waiting for the login');
    // The attempt that begins beside it after 20 s is greeted late, as by a busy server.
    lab.sshd.wrapper = ['sh', '-c', 'sleep 3.8; exec "$@"', 'sh'];
    // sshd holds its answer back for up to as long again. By then it may have approved a later attempt too.
    await works(pane, 60_000);
    const ports = (pattern) => [...new Set([...lab.sshd.log.matchAll(pattern)].map(([, port]) => port))];
    expect(ports(/^Starting session.* port (\d+)/gm)).toEqual(ports(/^Connection from \S+ port (\d+)/gm).slice(0, 2));
  });

  labTest('a network that dies in the middle of a login does not hold it up for ever', async (lab) => {
    const [slow, asked] = [join(lab.dir, 'slow'), join(lab.dir, 'asked')];
    approveKeys(lab, `[ ! -e ${slow} ] || { touch ${asked}; while [ -e ${slow} ]; do sleep 0.1; done; }`);
    const pane = attach(lab);
    await pane.see('host$');
    writeFile(slow, '');
    lab.link.reset();
    await until(() => fs.existsSync(asked));
    lab.link.silence();
    lab.link.restore();
    fs.rmSync(slow);
    await works(pane, 90_000);
  });

  labTest(
    'each machine gets its own password again, although both ask in the same words',
    async (lab) => {
      const { sshd, config } = await addBastion(lab);
      await withPasswords(lab);
      const hash = execFileSync('openssl', ['passwd', '-6', 'another'], { encoding: 'utf8' }).trim();
      const shadow = writeFile(join(lab.dir, 'other-shadow'), `root:${hash}:19000:0:99999:7:::\n`, 0o600);
      sshd.wrapper = await lab.namespaces(['-m'], `mount --bind ${shadow} /etc/shadow`);
      for (const server of [sshd, lab.sshd]) server.options = ['PubkeyAuthentication no', 'PasswordAuthentication yes'];
      lab.configureSsh(`Host devbox\nProxyJump bastion\n${config}`);
      const pane = attach(lab);
      await pane.see('password:');
      pane.line('another');
      await pane.see(/password:[\s\S]*password:/);
      pane.line(PASSWORD);
      await pane.see('host$');
      lab.link.reset();
      await works(pane);
      expect([sshd, lab.sshd].map(failedTries)).toEqual([0, 0]);
    },
    { needsRoot: true },
  );
});

labTest("a jump host's ControlMaster that sleep has left dead is bypassed", async (lab) => {
  const master = join(lab.dir, 'master');
  lab.configureSsh(
    `Host inner\nPort ${lab.sshd.port}\nProxyJump devbox\nHost devbox\nControlMaster auto\nControlPath ${master}`,
  );
  lab.laptop.spawn(['ssh', '-F', lab.sshConfig, '-N', 'devbox']);
  await until(() => fs.existsSync(master));
  const pane = screenOf(lab, 'new', 'inner:s');
  await pane.see('host$');
  lab.link.silence();
  lab.link.restore();
  await works(pane);
});

labTest('a command waits for a server that greets a reconnect later than it did the first login', async (lab) => {
  await lab.laptop.must('connect', 'devbox');
  lab.sshd.wrapper = ['sh', '-c', 'sleep 5; exec "$@"', 'sh'];
  lab.link.reset();
  const jobs = ['a', 'b'].map((name) => lab.laptop.run('new', '-d', `devbox:${name}`));
  expect((await Promise.all(jobs)).map(({ code, stderr }) => [code, stderr])).toEqual([
    [0, ''],
    [0, ''],
  ]);
});

labTest(
  'the one key that got in last time signs unasked, and costs no more tries than with ssh once it is withdrawn',
  async (lab) => {
    const login = async () => {
      const from = lab.sshd.log.length;
      const { code } = await lab.laptop.run('connect', 'devbox');
      await lab.laptop.run('disconnect', 'devbox');
      const log = lab.sshd.log.slice(from);
      return {
        code,
        asked: log.includes('Postponed publickey'),
        failed: log.match(/^Failed publickey/gm)?.length ?? 0,
      };
    };
    expect(await login()).toEqual({ code: 0, asked: true, failed: 0 });
    expect(await login()).toEqual({ code: 0, asked: false, failed: 0 });
    writeFile(lab.sshd.authorizedKeys, '');
    expect(await login()).toEqual({ code: 255, asked: false, failed: 1 });
  },
);

labTest('a network that goes while a reconnect waits for the shell is left for another', async (lab) => {
  const pane = screenOf(lab, 'new', 'devbox:s');
  await pane.see('host$');
  writeFile(lab.hostPath('.bashrc'), 'mkdir ~/once 2>/dev/null && sleep 200\n');
  signal(lab.hostProcesses('supervisor.cjs')[0].pid, 'SIGKILL');
  await until(() => fs.existsSync(lab.hostPath('once')));
  lab.link.silence();
  lab.link.restore();
  await works(pane, 50_000);
});
