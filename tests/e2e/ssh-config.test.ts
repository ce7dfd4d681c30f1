import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MAX_JUMPS } from '../../local/ssh/route';
import { findProgram, makeKey, openBareLab, openLab, until, writeFile } from '../lab';
import { leaks } from '../lab/accounts';
import { echoServer, exchange, freePort, listen, socksProxy } from '../lab/servers';

/** Runs a command in a session there, and returns the tunnel that carried it. */
async function works(lab, host, ...flags) {
  await lab.laptop.must('new', '-d', `${host}:probe`, ...flags, '-c', 'echo $((6 * 7))');
  expect(await lab.laptop.must('tail', `${host}:probe`)).toBe('42\r\n');
  return (await lab.laptop.json('tunnels')).find(({ name }) => name === host);
}

describe.each(['ssh2', 'openssh'])('with %s', (transport) => {
  const using = ['--transport', transport];

  test('Include, Match, tokens and HostKeyAlias count, and RemoteCommand and RequestTTY do no harm', async () => {
    const lab = await openLab();
    fs.copyFileSync(lab.key, join(lab.dir, `id-127.0.0.1-${lab.user}`));
    const included = writeFile(
      join(lab.dir, 'included'),
      `Match originalhost odd\nPort ${lab.link.port}\nHostKeyAlias nickname\nRemoteCommand exit 1\nRequestTTY force\n`,
    );
    lab.configureSsh(`Include ${included}`, `${lab.dir}/id-%h-%r`);
    writeFile(lab.knownHosts, `nickname ${lab.sshd.publicKey}\n`);
    expect(await works(lab, 'odd', ...using)).toMatchObject({ transport });
  });

  test('-F and -o are passed on, and -o beats the config file', async () => {
    const lab = await openLab();
    lab.laptop.env.HAWSER_SSH_CONFIG = '/no/such';
    lab.laptop.configure(`[defaults.connect]\nssh-options = ["Port=${await freePort()}"]`);
    await works(lab, 'anything', ...using, '-F', lab.sshConfig, '-o', `Port=${lab.sshd.port}`);
  });

  test('a chain of jump hosts is followed, each by its own alias', async () => {
    const lab = await openLab();
    const [first, second, third] = await Promise.all(['a', 'b', 'c'].map((name) => lab.addSshd(name)));
    const own = join(lab.dir, 'jump-key');
    writeFile(second.authorizedKeys, makeKey(own, 'ecdsa'));
    lab.configureSsh(
      `Host devbox\nProxyJump two,three\nHost one\nPort ${first.port}\nHost two\nPort ${second.port}\nIdentityFile ${own}\nProxyJump one\nHost three\nPort ${third.port}`,
    );
    for (const { port, publicKey } of [first, second, third])
      fs.appendFileSync(lab.knownHosts, `[127.0.0.1]:${port} ${publicKey}\n`);
    await works(lab, 'devbox', ...using);
    expect([first, second, third, lab.sshd].map(({ logins }) => logins)).toEqual([1, 1, 1, 1]);
  });

  test('a ProxyCommand carries the connection, and its failure is reported', async () => {
    const lab = await openLab();
    const relay = writeFile(
      join(lab.dir, 'relay.cjs'),
      "process.stdin.pipe(require('net').connect(process.argv[3], process.argv[2])).pipe(process.stdout)",
    );
    lab.configureSsh(
      `Host devbox\nProxyCommand node ${relay} %h %p\nHost broken\nProxyCommand sh -c 'echo no token >&2'`,
    );
    await works(lab, 'devbox', ...using);
    expect(await lab.laptop.run('connect', 'broken', ...using)).toMatchObject({
      code: 255,
      stderr: expect.stringMatching(/no token|closed/i),
    });
  });

  test('an IPv6 address is a host', async () => {
    const lab = await openLab();
    const sshd = await lab.addSshd('six', '::1');
    lab.configureSsh(`Host ::1\nHostName ::1\nPort ${sshd.port}`);
    writeFile(lab.knownHosts, `[::1]:${sshd.port} ${sshd.publicKey}\n`);
    await works(lab, '[::1]', ...using);
  });

  test('a SOCKS proxy leads to the first jump host, and its password is kept nowhere on disk', async () => {
    const lab = await openLab();
    const proxy = await socksProxy();
    lab.configureSsh('Host devbox\nProxyJump direct');
    await lab.laptop.must('connect', 'devbox', ...using, '--socks-proxy', proxy.url);
    await works(lab, 'devbox');
    expect(proxy.requests).toEqual([`127.0.0.1:${lab.sshd.port}`]);
    expect(leaks(lab, 'pass%20word').filter((place) => place.startsWith(lab.dir))).toEqual([]);
  });

  test('LocalForward and RemoteForward lines work, also after a reconnect', async () => {
    const lab = await openLab();
    const [echo, local, remote] = [await listen(echoServer()), await freePort(), await freePort()];
    lab.configureSsh(`Host devbox\nLocalForward ${local} 127.0.0.1:${echo}\nRemoteForward ${remote} localhost:${echo}`);
    await lab.laptop.must('connect', 'devbox', ...using);
    lab.link.reset();
    for (const port of [local, remote]) expect(String(await exchange({ port }, 'hello'))).toBe('hello');
  });

  test('IdentityAgent names the agent, and IdentitiesOnly keeps its other keys back', async () => {
    const lab = await openLab();
    const other = join(lab.dir, 'other-key');
    makeKey(other);
    await lab.laptop.startAgent(other, lab.key);
    fs.rmSync(lab.key);
    lab.configureSsh(`IdentityAgent ${lab.laptop.env.SSH_AUTH_SOCK}\nIdentitiesOnly yes`, `${lab.key}.pub`);
    lab.laptop.env.SSH_AUTH_SOCK = '/no/such';
    await works(lab, 'devbox', ...using);
    expect(lab.sshd.log).not.toContain('Failed publickey');
  });

  test('with forwarding forbidden, any number of sessions share one exec channel', async () => {
    const lab = await openLab();
    lab.sshd.options = ['DisableForwarding yes', 'MaxSessions 1'];
    const terminals = await Promise.all(
      [0, 1, 2, 3].map((index) => lab.laptop.shell(['new', `devbox:s${index}`, ...using])),
    );
    lab.link.reset();
    for (const terminal of terminals)
      expect((await terminal.run('echo $HAWSER_SESSION_NAME')).output).toMatch(/^s\d\n$/);
    expect(await works(lab, 'devbox')).toMatchObject({ channels: 'exec' });
    expect(lab.sshd.logins).toBe(2);
  });

  test('Dropbear is a host', async () => {
    const lab = await openBareLab();
    const key = join(lab.dir, 'dropbear-key');
    const publicKey = /ssh-ed25519 \S+/.exec(
      execFileSync(findProgram('dropbearkey'), ['-t', 'ed25519', '-f', key], { stdio: 'pipe' }),
    )[0];
    writeFile(lab.knownHosts, `[127.0.0.1]:${lab.link.port} ${publicKey}\n`);
    writeFile(lab.hostPath('.ssh/authorized_keys'), lab.publicKey, 0o600);
    // Dropbear finds its keys through the password database only, so it gets one of its own.
    const passwd = writeFile(
      join(lab.dir, 'passwd'),
      `${lab.user}:x:${process.getuid()}:${process.getgid()}::${lab.hostHome}:/bin/bash\n`,
    );
    const library = execFileSync('find', ['/usr/lib', '-maxdepth', '2', '-name', 'libnss_wrapper.so'], {
      encoding: 'utf8',
    }).trim();
    const forced = `HAWSER_LAB=${lab.sshd.env.HAWSER_LAB} PATH=${lab.sshd.env.PATH} exec sh -c "$SSH_ORIGINAL_COMMAND"`;
    lab.sshd.command = () => [
      'env',
      `LD_PRELOAD=${library}`,
      `NSS_WRAPPER_PASSWD=${passwd}`,
      'NSS_WRAPPER_GROUP=/etc/group',
      findProgram('dropbear'),
      '-i',
      '-r',
      key,
      '-c',
      forced,
    ];
    const terminal = await lab.laptop.shell(['new', 'devbox:s', ...using]);
    lab.link.reset();
    expect((await terminal.run('pwd')).output).toBe(`${lab.hostHome}\n`);
  });
});

test('a long chain of jump hosts works up to the limit, and only a loop is called one', async () => {
  const lab = await openLab();
  const chain = Array.from({ length: MAX_JUMPS + 1 }, (_, index) => `Host hop${index + 1}\nProxyJump hop${index}`);
  const loop = 'Host ping\nProxyJump pong\nHost pong\nProxyJump ping\nHost behind\nProxyJump ping';
  lab.configureSsh(`${chain.join('\n')}\n${loop}\nHost hop*\nHostName %h.invalid\nHost hop0\nProxyCommand false`);
  const plan = (host) => lab.laptop.run('connect', host, '--dry-run');
  expect((await plan(`hop${MAX_JUMPS}`)).stdout.split(', then ')).toHaveLength(MAX_JUMPS + 1);
  expect((await plan(`hop${MAX_JUMPS + 1}`)).stderr).toContain(`more than ${MAX_JUMPS} jump hosts`);
  lab.configureSsh(`${loop}\nHost ping\nPort 1\nHost pong\nPort 2`);
  expect(await plan('behind')).toMatchObject({
    code: 255,
    stderr: expect.stringContaining('loop: ping -> pong -> ping'),
  });

  const aliases = Array.from(
    { length: 19 },
    (_, index) => `Host hop${index}\nUser ${lab.user}\nPort ${[lab.sshd, lab.link][index % 2].port}`,
  );
  lab.configureSsh([...chain, ...aliases].join('\n'));
  await works(lab, 'hop18');
  expect(lab.sshd.logins).toBe(19);
});

test('StreamLocalBindUnlink in ssh_config also frees the socket of a RemoteForward', async () => {
  const lab = await openLab();
  const path = join(lab.dir, 'S.gpg-agent');
  await listen(createServer(), { path });
  lab.configureSsh(`StreamLocalBindUnlink yes\nRemoteForward ${path} 127.0.0.1:${await listen(echoServer())}`);
  await lab.laptop.must('connect', 'devbox');
  expect(String(await exchange({ path }, 'hello'))).toBe('hello');
});

test.each([
  ['aes128-gcm@openssh.com', 'hmac-sha2-256'],
  ['chacha20-poly1305@openssh.com', 'hmac-sha2-256'],
  ['aes128-ctr', 'hmac-sha2-256'],
  ['aes256-ctr', 'hmac-sha2-512-etm@openssh.com'],
])('with %s and %s, key exchanges in mid-stream lose nothing', async (cipher, mac) => {
  const lab = await openLab();
  lab.sshd.options = ['RekeyLimit 64K', `Ciphers ${cipher}`, `MACs ${mac}`];
  const terminal = lab.laptop.terminal(['new', 'devbox', '--transport', 'ssh2', '-c', 'seq 200000']);
  expect(await terminal.exited).toBe(0);
  expect([terminal.text.match(/\d+\r\n/g).length, lab.sshd.logins]).toEqual([200_000, 1]);
});

describe("auto gives way to the system's ssh", () => {
  const sign = (authority, ...args) => execFileSync('ssh-keygen', ['-q', '-s', authority, '-I', 'lab', ...args]);
  const trustingUsers = (lab) => {
    const authority = join(lab.dir, 'authority');
    makeKey(authority);
    sign(authority, '-n', lab.user, `${lab.key}.pub`);
    writeFile(lab.sshd.authorizedKeys, '');
    lab.sshd.options = [`TrustedUserCAKeys ${authority}.pub`];
  };
  const NEEDS = {
    'a user certificate': trustingUsers,
    'a certificate that only the agent has': async (lab) => {
      trustingUsers(lab);
      await lab.laptop.startAgent(lab.key);
      lab.configureSsh('', '/no/such');
    },
    'a host certificate': (lab) => {
      const authority = join(lab.dir, 'authority');
      writeFile(lab.knownHosts, `@cert-authority * ${makeKey(authority)}\n`);
      sign(authority, '-h', `${lab.sshd.hostKeys[0]}.pub`);
      lab.sshd.options = [`HostCertificate ${lab.sshd.hostKeys[0]}-cert.pub`];
    },
    'a post-quantum key exchange': (lab) => {
      lab.sshd.options = ['KexAlgorithms sntrup761x25519-sha512@openssh.com'];
    },
    'a PKCS#8 key': (lab) => {
      const key = join(lab.dir, 'pkcs8');
      writeFile(lab.sshd.authorizedKeys, makeKey(key, 'ecdsa', '-m', 'PKCS8'));
      lab.configureSsh('', key);
    },
  };

  test.each(Object.keys(NEEDS))('for %s', async (need) => {
    const lab = await openLab();
    await NEEDS[need](lab);
    expect(await lab.laptop.run('connect', 'devbox', '--transport', 'ssh2')).toMatchObject({ code: 255 });
    expect(await works(lab, 'devbox')).toMatchObject({ transport: 'openssh' });
  });

  // A token and a Kerberos realm cannot be had here. A stand-in for ssh logs in with a key that hawser does not see.
  const sshWithHiddenKey = (lab) =>
    lab.laptop.fake('ssh', `[ "$1" = -G ] || set -- -i ${lab.key} "$@"; exec ${findProgram('ssh')} "$@"`);

  test('for a FIDO key', async () => {
    const lab = await openLab();
    const parts = ['sk-ssh-ed25519@openssh.com', 'k'.repeat(32), 'ssh:'].map((part) =>
      Buffer.concat([Buffer.of(0, 0, 0, part.length), Buffer.from(part)]),
    );
    const key = writeFile(join(lab.dir, 'id_sk'), '-----BEGIN PRIVATE KEY STAND-IN-----', 0o600);
    writeFile(`${key}.pub`, `sk-ssh-ed25519@openssh.com ${Buffer.concat(parts).toString('base64')}\n`);
    lab.configureSsh('', key);
    sshWithHiddenKey(lab);
    expect(await works(lab, 'devbox')).toMatchObject({ transport: 'openssh' });
  });

  test('for GSSAPI, before any key is tried, but only with a ticket', async () => {
    const lab = await openLab();
    lab.sshd.options = ['GSSAPIAuthentication yes'];
    lab.configureSsh('GSSAPIAuthentication yes');
    lab.laptop.fake('klist', 'exit 1');
    expect(await works(lab, 'direct')).toMatchObject({ transport: 'ssh2' });
    lab.laptop.fake('klist', 'exit 0');
    expect(await works(lab, 'devbox')).toMatchObject({ transport: 'openssh', because: 'for a Kerberos ticket' });
    expect(lab.sshd.logins).toBe(2);
  });

  test('when ssh2 does not get in, and then for every reconnect', async () => {
    const lab = await openLab();
    lab.configureSsh('', '/no/such');
    sshWithHiddenKey(lab);
    const terminal = await lab.laptop.shell();
    lab.link.reset();
    await terminal.run('true');
    expect([(await lab.laptop.json('tunnels'))[0].transport, lab.link.connections]).toEqual(['openssh', 3]);
  });

  test('for a keyword that hawser has never heard of, and -v and doctor say so', async () => {
    const lab = await openLab();
    lab.configureSsh('Host devbox\nForwardX11 yes');
    const additions = `case "$*" in *devbox) echo futureoption yes ;; esac; echo obscurekeystroketiming yes`;
    lab.laptop.fake('ssh', `[ "$1" != -G ] || { ${additions}; }; exec ${findProgram('ssh')} "$@"`);
    const ignored = 'ForwardX11, ObscureKeystrokeTiming';
    const plan = await lab.laptop.json('connect', 'devbox', '--dry-run');
    expect(plan).toMatchObject({ transport: 'openssh', because: 'the option futureoption', unhonoured: ignored });
    const { stderr } = await lab.laptop.run('connect', 'devbox', '-v');
    expect(stderr).toContain(`using the system's ssh for the option futureoption\nhawser: not honoured: ${ignored}`);
    const { stdout } = await lab.laptop.run('doctor', 'devbox');
    expect(stdout).toContain('devbox transport: openssh, for the option futureoption');
    expect(stdout).toContain(`does not honour ${ignored}`);
    expect((await lab.laptop.run('connect', 'direct', '-v')).stderr).toContain('using ssh2 because');
  });

  test('for a ControlMaster, and does not hang on one that sleep has left dead', async () => {
    const lab = await openLab();
    const path = join(lab.dir, 'master');
    lab.configureSsh(`ControlMaster auto\nControlPath ${path}`);
    lab.laptop.spawn(['ssh', '-F', lab.sshConfig, '-N', 'devbox']);
    await until(() => fs.existsSync(path));
    const terminal = await lab.laptop.shell();
    expect([(await lab.laptop.json('tunnels'))[0].transport, lab.sshd.logins]).toEqual(['openssh', 1]);
    lab.link.silence();
    lab.link.restore();
    expect((await terminal.run('echo back')).output).toContain('back');
    expect(lab.sshd.logins).toBe(2);
  });
});
