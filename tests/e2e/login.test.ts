import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeKey, openLab, pause, rootTest, until, writeFile } from '../lab';
import { leaks, oneTimeCode, PASSWORD, withPasswords } from '../lab/accounts';
import { sshAdd } from '../lab/worlds';

async function answer(terminal, prompt, text, nth = 1) {
  await until(
    () => terminal.text.split(prompt).length > nth,
    () => terminal.text,
  );
  terminal.type(`${text}\r`);
}

/** Logs in with the answers, and shows that no later command or reconnect asks again. */
async function askedOnce(lab, transport, prompt, answers) {
  const terminal = lab.laptop.terminal(['new', 'devbox:s', '--transport', transport]);
  for (const [index, text] of answers.entries()) await answer(terminal, prompt, text, index + 1);
  await terminal.see('host$');
  expect(await lab.laptop.json('ls', 'devbox')).toHaveLength(1);
  lab.link.reset();
  await terminal.run('true');
  expect([terminal.text.split(prompt).length - 1, lab.sshd.logins]).toEqual([answers.length, 2]);
  expect([terminal.text.includes(PASSWORD), leaks(lab, PASSWORD)]).toEqual([false, []]);
  return terminal.text;
}

describe.each(['ssh2', 'openssh'])('with %s', (transport) => {
  test('a passphrase is asked in the terminal, once', async () => {
    const lab = await openLab();
    execFileSync('ssh-keygen', ['-q', '-p', '-a', '2', '-N', PASSWORD, '-f', lab.key]);
    await askedOnce(lab, transport, 'passphrase for key', ['wrong', PASSWORD]);
  });

  rootTest('a password is asked in the terminal, once', async () => {
    const lab = await openLab();
    await withPasswords(lab);
    lab.sshd.options = ['PubkeyAuthentication no', 'PasswordAuthentication yes'];
    const shown = await askedOnce(lab, transport, "'s password:", ['wrong', PASSWORD]);
    expect(shown.match(/permission denied, please try again/gi)).toHaveLength(1);
  });

  rootTest('so is one that comes as keyboard-interactive', async () => {
    const lab = await openLab();
    await withPasswords(lab);
    lab.sshd.options = ['PubkeyAuthentication no', 'KbdInteractiveAuthentication yes', 'UsePAM yes'];
    await askedOnce(lab, transport, 'Password:', [PASSWORD]);
  });

  rootTest('a key from the agent plus a code logs in, and a reconnect asks the attached client', async () => {
    const lab = await openLab();
    await withPasswords(lab, 'pam_oath.so');
    await lab.laptop.startAgent(lab.key);
    lab.sshd.options = [
      'KbdInteractiveAuthentication yes',
      'UsePAM yes',
      'AuthenticationMethods publickey,keyboard-interactive',
    ];
    const pane = lab.laptop.pane(['hawser', 'new', 'devbox:s', '--transport', transport]);
    await pane.see('One-time password');
    pane.line(oneTimeCode(0));
    await pane.see('host$');
    lab.link.reset();
    await pane.see(/needs a new login[\s\S]*One-time password/);
    pane.line(oneTimeCode(1));
    await pane.gone('hawser:');
    pane.line('echo $((6 * 7))');
    await pane.see('host$ echo $((6 * 7))\n42');
    expect(pane.history()).not.toContain(oneTimeCode(1));

    pane.type('~.');
    await pane.see('detached');
    lab.link.reset();
    await until(async () => (await lab.laptop.json('tunnels'))[0].state === 'login-needed');
    expect(await lab.laptop.run('ls', 'devbox')).toMatchObject({
      code: 255,
      stderr: expect.stringContaining('no terminal'),
    });
  });

  test('a refused login is not tried again until the user asks', async () => {
    const lab = await openLab();
    const terminal = await lab.laptop.shell(['new', 'devbox:s', '--transport', transport]);
    writeFile(lab.sshd.authorizedKeys, '');
    lab.link.reset();
    await terminal.see('Enter retries');
    terminal.type('echo held');
    await lab.laptop.run('ls');
    await pause(2000);
    expect(lab.link.connections).toBe(2);
    writeFile(lab.sshd.authorizedKeys, lab.publicKey);
    terminal.type('\r');
    await terminal.see('echo held');
  });

  test.each(['rsa', 'ecdsa'])('an %s key logs in from a file and from the agent', async (type) => {
    const lab = await openLab();
    const key = join(lab.dir, type);
    writeFile(lab.sshd.authorizedKeys, makeKey(key, type, '-b', type === 'rsa' ? '2048' : '384'));
    await lab.laptop.must('connect', 'devbox', '--transport', transport, '-o', `IdentityFile=${key}`);
    await lab.laptop.startAgent(key);
    await lab.laptop.must('connect', 'direct', '--transport', transport);
    expect(lab.sshd.logins).toBe(2);
  });
});

test('AddKeysToAgent ask is put to the user', async () => {
  const lab = await openLab();
  await lab.laptop.startAgent();
  const terminal = lab.laptop.terminal(['connect', 'devbox', '-o', 'AddKeysToAgent=ask']);
  await answer(terminal, 'to agent? (yes/no)', 'yes');
  expect([await terminal.exited, sshAdd(lab, '-L')]).toEqual([0, `${lab.publicKey} lab\n`]);
});

test('an agent that has died does not stop a login by key file', async () => {
  const lab = await openLab();
  expect(await lab.laptop.start(['connect', 'devbox'], { env: { SSH_AUTH_SOCK: '/no/such' } }).done).toMatchObject({
    code: 0,
  });
});

test("the server's banner is shown as text, and not again at a reconnect", async () => {
  const lab = await openLab();
  lab.sshd.options = [`Banner ${writeFile(join(lab.dir, 'banner'), 'Staff only\x1b[5m\n')}`];
  const terminal = await lab.laptop.shell();
  lab.link.reset();
  await terminal.run('true');
  expect(terminal.text.match(/Staff only.{4}/g)).toEqual(['Staff only\\x1b']);
});
