import * as fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { pastedFiles } from '../../local/client/pasted-paths';
import { PASTE_END, PASTE_START, Pastes } from '../../local/client/pastes';
import { notification } from '../../local/client/session-notices';
import { UPLOAD_LIMITS } from '../../src/wire/upload';
import { writeFile } from '../lab';

const input = (bytes) => ({ kind: 'input', bytes, text: bytes, keys: bytes.length });

function temporaryDirectory() {
  const dir = fs.mkdtempSync('/tmp/hw');
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  return dir;
}

test('dropped files are recognised in each form, and only if the paste is nothing else', () => {
  const dir = temporaryDirectory();
  const [odd, plain] = ["it's a 1\u202fPM.png", 'b.txt'].map((name) => writeFile(join(dir, name), 'x'));
  const paths = (text) => pastedFiles(text).map(({ path }) => path);
  for (const form of [
    odd.replace(/[' ]/g, '\\$&'),
    `'${odd.replace("'", "'\\''")}'`,
    `"${odd}"`,
    pathToFileURL(odd).href,
  ])
    expect(paths(`${form} ${plain} `)).toEqual([odd, plain]);
  expect(paths(`${odd}\r${plain}`)).toEqual([odd, plain]);
  const tooMany = Array(UPLOAD_LIMITS.files + 1)
    .fill(plain)
    .join(' ');
  for (const text of [`${plain} please`, `${plain} ${dir}/missing`, dir, '/dev/zero', `${plain} '`, tooMany])
    expect(paths(text)).toEqual([]);
});

test('a paste that cannot be paths passes at once, wherever it is cut', () => {
  fc.assert(
    fc.property(fc.stringMatching(/^[a-e][ -~]{0,30}$/), fc.nat(30), (text, at) => {
      const passed = [];
      const pastes = new Pastes(true, ({ bytes }) => passed.push(bytes), expect.unreachable);
      for (const piece of [PASTE_START + text.slice(0, at), text.slice(at) + PASTE_END]) pastes.take(input(piece));
      expect(passed.join('')).toBe(PASTE_START + text + PASTE_END);
    }),
  );
});

test.each([
  ['\r', 'aUPLOADEDb\rcd'],
  ['\x1b', `a${PASTE_START}/x${PASTE_END}b\rcd`],
])(
  'keys keep their order around the answer %j, and an Enter from before the question is none',
  async (answer, sent) => {
    const passed = [];
    let asking = false;
    const replace = async (_, dialogue) => {
      await null;
      asking = true;
      return (await dialogue.answer()) ? 'UPLOADED' : undefined;
    };
    const pastes = new Pastes(true, ({ bytes }) => passed.push(bytes), replace);
    for (const piece of [`a${PASTE_START}/`, `x${PASTE_END}b`, '\r']) pastes.take(input(piece));
    await vi.waitUntil(() => asking);
    for (const piece of ['c', answer, 'd']) pastes.take(input(piece));
    await vi.waitFor(() => expect(passed.join('')).toBe(sent));
  },
);

test.each([
  [{ TERM: 'xterm-kitty' }, '\x1b]99;;hawser: a;b: c\x1b\\'],
  [{ TERM: 'foot' }, '\x1b]777;notify;a,b;c\x1b\\'],
  [{ TERM: 'tmux-256color', VTE_VERSION: '7000' }, '\x07'],
  [{ TERM: 'xterm-256color' }, '\x1b]9;hawser: a;b: c\x1b\\'],
])('in %j a notification is %j', (env, bytes) => {
  expect(notification('a;b', 'c', env)).toBe(bytes);
});

test.each([
  ['macos', 'osascript', `case "$*" in *clipboard*) echo '«data PNGf8950»' ;; *) echo "$@" > "$0.told" ;; esac`],
  ['wsl', 'powershell.exe', `case "$*" in *Clipboard*) printf iVA= ;; *) cat > "$0.told" ;; esac`],
])('on %s, a stand-in for %s gives the image and takes the notice', async (system, program, script) => {
  const path = writeFile(join(temporaryDirectory(), program), `#!/bin/sh\n${script}\n`, 0o755);
  vi.stubEnv('HAWSER_SYSTEM', system)
    .stubEnv('PATH', `${join(path, '..')}:${process.env.PATH}`)
    .resetModules();
  onTestFinished(() => vi.unstubAllEnvs());
  const { clipboardImage } = await import('../../local/services/clipboard-image');
  expect(await clipboardImage()).toEqual({ bytes: Buffer.of(0x89, 0x50), extension: 'png' });
  await (await import('../../local/services/desktop-notice')).notifyDesktop('title', '"$(x)');
  expect(fs.readFileSync(`${path}.told`, 'utf8')).toMatch(/title\s"\$\(x\)\n$/);
});
