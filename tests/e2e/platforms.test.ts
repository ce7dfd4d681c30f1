// The branches for WSL and macOS, with stand-ins for those systems' programs.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, until, writeFile } from '../lab';

test.each([
  ['wsl', { url: 'rundll32.exe url.dll,FileProtocolHandler', plain: 'clip.exe', wide: 'powershell.exe' }],
  ['macos', { url: 'open', plain: 'pbcopy', wide: 'pbcopy' }],
])('a laptop with %s uses its own browser and clipboard', async (system, programs) => {
  const { laptop } = await openLab();
  for (const name of ['rundll32.exe', 'open', 'xdg-open']) laptop.fake(name, `echo ${name} "$@" > ~/used`);
  const copiers = system === 'wsl' ? ['clip.exe', 'powershell.exe', 'xclip'] : ['pbcopy', 'xclip'];
  for (const name of copiers) laptop.fake(name, `echo ${name} "$(cat)" > ~/used`);
  const terminal = await laptop.shell(['new', 'devbox'], { env: { HAWSER_SYSTEM: system } });
  const used = (line) => terminal.run(line).then(() => fs.readFileSync(laptop.path('used'), 'utf8').trim());
  expect(await used("xdg-open 'http://localhost/?a&b'")).toBe(`${programs.url} http://localhost/?a&b`);
  expect(await used('echo plain | hawser copy')).toBe(`${programs.plain} plain`);
  expect(await used('echo 漢é | hawser copy')).toBe(`${programs.wide} 漢é`);
});

test('a macOS host keeps its sessions through a rename, and a ps that hangs holds up neither status nor echo', async () => {
  const lab = await openLab();
  const fakes = {
    ioreg: `echo '  "IOPlatformUUID" = "0000-1111"'`,
    scutil: 'cat ~/name',
    netstat: 'true',
    ps: 'while [ -e ~/hold ]; do touch ~/held; sleep 0.1; done; exec /bin/ps "$@"',
    lsof: 'echo "p$3"; echo fcwd; echo "n$(readlink /proc/$3/cwd)"',
  };
  for (const [name, script] of Object.entries(fakes))
    writeFile(lab.hostPath('fakes', name), `#!/bin/sh\n${script}\n`, 0o755);
  writeFile(lab.hostPath('name'), 'before');
  Object.assign(lab.sshd.env, { HAWSER_SYSTEM: 'macos', PATH: `${lab.hostPath('fakes')}:${lab.sshd.env.PATH}` });
  const terminal = await lab.laptop.shell();
  terminal.type('cd fakes; cat -u\r');
  const status = () => lab.laptop.json('status', 'devbox:work');
  await until(async () => (await status()).foreground === 'cat -u');

  writeFile(lab.hostPath('hold'), '');
  terminal.type('first\r');
  await until(() => fs.existsSync(lab.hostPath('held')));
  terminal.type('second\r');
  await terminal.see('second\r\nsecond');
  expect(await status()).toMatchObject({ foreground: 'cat -u', cwd: lab.hostPath('fakes') });
  fs.rmSync(lab.hostPath('hold'));

  writeFile(lab.hostPath('name'), 'after');
  const other = lab.otherLaptop();
  await other.must('new', '-d', 'devbox:job', '-c', 'echo "$PS1$HOME"');
  expect(await other.must('tail', 'devbox:job')).toBe(`${lab.hostHome}\r\n`);
  expect(await other.json('ls', 'devbox')).toMatchObject([{ name: 'work' }, { name: 'job' }]);
});
