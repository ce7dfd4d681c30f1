import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { UPLOAD_LIMITS } from '../../src/wire/upload';
import { openLab, rootTest, until, writeFile } from '../lab';
import { keyLogger } from '../lab/programs';

const paste = (text) => `\x1b[200~${text}\x1b[201~`;

/** A session that asks for bracketed pastes. `next` gives what it is sent, up to the next "!" that the user types. */
async function attach(lab) {
  const file = lab.hostPath('typed');
  const terminal = lab.laptop.terminal(['new', 'devbox:s', '--', ...keyLogger(file, '\\033[?2004h')], { cols: 160 });
  await terminal.see('ready');
  let read = 0;
  const next = async () => {
    const text = await until(
      () => /^[\s\S]*!$/.exec(fs.readFileSync(file, 'utf8').slice(read))?.[0],
      () => terminal.text,
    );
    read += text.length;
    return text.slice(0, -1);
  };
  return { terminal, next };
}

rootTest("the clipboard's image is uploaded by ~v and by an empty paste", async () => {
  const lab = await openLab();
  const server = lab.laptop.spawn(['Xvfb', '-displayfd', '1', '-nolisten', 'tcp']);
  lab.cleanUps.push(() => server.child.kill() && server.done);
  lab.laptop.env.DISPLAY = `:${await until(() => /(\d+)\n/.exec(server.stdout)?.[1])}`;
  const { terminal, next } = await attach(lab);
  terminal.type(`${paste('')}!`);
  expect(await next()).toBe(paste(''));

  const image = randomBytes(300_000);
  const xclip = ['xclip', '-selection', 'clipboard', '-t'];
  lab.laptop.spawn([...xclip, 'image/png', '-quiet'], { input: image });
  await until(async () => (await lab.laptop.spawn([...xclip, 'TARGETS', '-o']).done).stdout.includes('png'));
  for (const keys of [paste(''), '\r~v']) {
    terminal.type(`${keys}!`);
    const [, path] = /^\r?\x1b\[200~(\/.*\.png)\x1b\[201~$/.exec(await next());
    expect([fs.readFileSync(path).equals(image), path.startsWith(lab.hostHome)]).toEqual([true, true]);
  }
});

rootTest('dropped files are offered, arrive in private through an outage, and are cleaned up', async () => {
  const lab = await openLab();
  const content = randomBytes(200_000);
  const path = writeFile(lab.laptop.path('shots/a b.png'), content, 0o644);
  const huge = writeFile(lab.laptop.path('shots/huge'), '');
  fs.truncateSync(huge, UPLOAD_LIMITS.bytes + 1);
  lab.sshd.wrapper = await lab.namespaces(['-m'], `mount -t tmpfs none ${dirname(path)}`);
  const { terminal, next } = await attach(lab);
  for (const text of [lab.sshConfig, huge]) {
    terminal.type(`${paste(text)}!`);
    expect(await next()).toBe(paste(text));
  }
  await terminal.see('huge: over 100');

  const drop = async (...keys) => {
    const from = terminal.text.length;
    terminal.type(paste(`'${path}' `));
    await until(() => terminal.text.includes('upload a b.png', from));
    for (const key of keys) terminal.type(key);
  };
  await drop('\x1b');
  await until(() => fs.readFileSync(lab.hostPath('typed'), 'utf8').includes('a b.png'));
  terminal.type('!');
  expect(await next()).toBe(paste(`'${path}' `));
  await drop();
  lab.link.refuse();
  terminal.type('look\r!');
  await terminal.see('uploading a b.png');
  lab.link.restore();
  const [, there] = /^\x1b\[200~(\/.*a_b\.png)\x1b\[201~look$/.exec(await next());
  expect([fs.readFileSync(there).equals(content), fs.statSync(there).mode & 0o777]).toEqual([true, 0o600]);

  lab.link.reshape({ bitsPerSecond: 2e5 });
  await drop('\r');
  const uploads = () => fs.readdirSync(dirname(dirname(there)), { recursive: true });
  await until(() => uploads().some((name) => name.endsWith('.hawser-part')));
  terminal.type('\x1b');
  await terminal.see('the upload was cancelled');
  lab.link.reshape({});
  await until(() => uploads().length === 2, uploads);

  const old = join(dirname(dirname(there)), 'old');
  writeFile(join(old, 'file'), '');
  fs.utimesSync(old, 0, (Date.now() - UPLOAD_LIMITS.keptMs) / 1000 - 60);
  await lab.laptop.must('clean', 'devbox', '--force');
  expect([fs.existsSync(old), fs.existsSync(there)]).toEqual([false, true]);
});
