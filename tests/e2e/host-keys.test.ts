import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeKey, openLab, until, writeFile } from '../lab';

const name = (lab) => `[127.0.0.1]:${lab.link.port}`;

function changeHostKey(lab) {
  lab.sshd.hostKeys = [join(lab.dir, 'new-host-key')];
  makeKey(lab.sshd.hostKeys[0]);
}

describe.each(['auto', 'openssh'])('with transport %s', (transport) => {
  const connect = (lab, ...flags) => lab.laptop.run('connect', 'devbox', '--transport', transport, ...flags);

  const KNOWN = {
    'a hashed name': (lab) => execFileSync('ssh-keygen', ['-H', '-f', lab.knownHosts], { stdio: 'pipe' }),
    'a wildcard': (lab) =>
      writeFile(lab.knownHosts, `# note\n\nbroken line\nother,[127.0.?.*]:* ${lab.sshd.publicKey} comment\r\n`),
    'its RSA key only': (lab) => {
      lab.sshd.hostKeys.push(join(lab.dir, 'rsa'));
      writeFile(lab.knownHosts, `${name(lab)} ${makeKey(lab.sshd.hostKeys[1], 'rsa', '-b', '2048')}\n`);
    },
  };

  test.each(Object.keys(KNOWN))('a host is known by %s', async (way) => {
    const lab = await openLab();
    KNOWN[way](lab);
    expect(await connect(lab, '-o', 'StrictHostKeyChecking=yes')).toMatchObject({ code: 0 });
  });

  test('an unknown key shows its fingerprint and asks, and only a yes is remembered', async () => {
    const lab = await openLab();
    writeFile(lab.knownHosts, '');
    const fingerprint = /SHA256:\S+/.exec(execFileSync('ssh-keygen', ['-lf', lab.sshd.hostKeys[0]]))[0];
    for (const [answer, code] of [
      ['no', 255],
      ['yes', 0],
    ]) {
      expect([lab.sshd.logins, fs.readFileSync(lab.knownHosts, 'utf8')]).toEqual([0, '']);
      const terminal = lab.laptop.terminal(['connect', 'devbox', '--transport', transport, '-o', 'HashKnownHosts=yes']);
      await terminal.see(fingerprint);
      await terminal.see('(yes/no');
      terminal.type(`${answer}\r`);
      expect(await terminal.exited).toBe(code);
    }
    expect(String(execFileSync('ssh-keygen', ['-F', name(lab), '-f', lab.knownHosts]))).toMatch(/^\|1\|.*ssh-ed25519/m);
  });

  test.each([
    ['yes', 255],
    ['ask', 255],
    ['accept-new', 0],
    ['no', 0],
  ])(
    'StrictHostKeyChecking=%s, with no terminal, gives %i for an unknown key and refuses a changed one',
    async (value, code) => {
      const lab = await openLab();
      const option = ['-o', `StrictHostKeyChecking=${value}`];
      writeFile(lab.knownHosts, `${name(lab)} ${makeKey(join(lab.dir, 'old'))}\n`);
      expect(await connect(lab, ...option)).toMatchObject({
        code: 255,
        stderr: expect.stringContaining('has changed'),
      });
      expect([lab.sshd.logins, lab.link.connections]).toEqual([0, 1]);
      writeFile(lab.knownHosts, '');
      expect(await connect(lab, ...option)).toMatchObject({
        code,
        stderr: expect.stringContaining(code ? 'not known' : 'connected'),
      });
      expect(fs.readFileSync(lab.knownHosts, 'utf8').includes(lab.sshd.publicKey)).toBe(code === 0);
    },
  );

  test('a revoked key is refused although it is also listed as good', async () => {
    const lab = await openLab();
    fs.appendFileSync(lab.knownHosts, `@revoked * ${lab.sshd.publicKey}\n`);
    expect(await connect(lab)).toMatchObject({ code: 255, stderr: expect.stringContaining('revoked') });
    expect(lab.sshd.logins).toBe(0);
  });

  test('a key that changes under an attached client ends it', async () => {
    const lab = await openLab();
    const terminal = await lab.laptop.shell(['new', 'devbox:s', '--transport', transport]);
    changeHostKey(lab);
    lab.link.reset();
    expect(await terminal.exited).toBe(255);
    expect([terminal.text.includes('has changed'), lab.sshd.logins]).toEqual([true, 1]);
  });
});

test('a key stays pinned across reconnects even where nothing is written down', async () => {
  const lab = await openLab();
  const terminal = await lab.laptop.shell([
    'new',
    'devbox:s',
    '-o',
    'UserKnownHostsFile=/dev/null',
    '-o',
    'StrictHostKeyChecking=no',
  ]);
  changeHostKey(lab);
  lab.link.reset();
  expect([await terminal.exited, lab.sshd.logins]).toEqual([255, 1]);
});

test.each(['ssh2', 'openssh'])('with %s, a planned rotation of the host key raises no alarm', async (transport) => {
  const lab = await openLab();
  lab.configureSsh('UpdateHostKeys yes');
  const next = makeKey(join(lab.dir, 'next-host-key'));
  lab.sshd.hostKeys.push(join(lab.dir, 'next-host-key'));
  const terminal = await lab.laptop.shell(['new', 'devbox:s', '--transport', transport]);
  await until(() => fs.readFileSync(lab.knownHosts, 'utf8').includes(next));
  lab.sshd.hostKeys.shift();
  lab.link.reset();
  await terminal.run('true');
  await until(() => !fs.readFileSync(lab.knownHosts, 'utf8').includes(lab.sshd.publicKey));
  expect(lab.sshd.logins).toBe(2);
});
