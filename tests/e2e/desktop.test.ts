import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { openLab, rootTest, until, writeFile } from '../lab';
import { exchange, freePort, listen } from '../lab/servers';

/** A browser that notes its arguments, one call a line. `then` is more shell code. */
function fakeBrowser(laptop, then = '') {
  laptop.env.BROWSER = laptop.fake('browser', `echo "$# $1" >> ~/opened\n${then}`);
  return () =>
    fs.existsSync(laptop.path('opened')) ? fs.readFileSync(laptop.path('opened'), 'utf8').trim().split('\n') : [];
}

test('every way of opening a URL reaches the laptop, as one argument', async () => {
  const lab = await openLab();
  const opened = fakeBrowser(lab.laptop);
  const terminal = await lab.laptop.shell();
  const url = 'http://localhost/a?secret=$(id)&b=`c`;d';
  const openers = [
    'hawser open',
    'xdg-open',
    'open',
    '"$BROWSER"',
    "python3 -c 'import sys, webbrowser; sys.exit(not webbrowser.open(sys.argv[1]))'",
  ];
  for (const opener of openers) expect(await terminal.run(`${opener} '${url}'`)).toMatchObject({ code: 0 });
  expect(opened()).toEqual(openers.map(() => `1 ${url}`));
  for (const bad of ['file:///etc/passwd', 'javascript:alert', '--new-window'])
    expect((await terminal.run(`hawser open -- ${bad}`)).code).toBe(1);

  await terminal.run('for n in $(seq 15); do hawser open http://localhost/$n; done');
  expect([terminal.text.includes('too many such requests'), opened().length < 20]).toEqual([true, true]);
  const log = fs.readFileSync((await lab.laptop.json('info')).logFile, 'utf8');
  expect([log.includes('opening http://localhost: allowed'), log.includes('secret')]).toEqual([true, false]);
});

test('with no client, no browser or opening turned off, the URL is printed', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:alone', '--', 'xdg-open', 'http://localhost/alone');
  expect(await lab.laptop.must('tail', 'devbox:alone')).toMatch(/no client.*\r\nhttp:\/\/localhost\/alone/);
  for (const name of ['xdg-open', 'open', 'wslview']) lab.laptop.fake(name, 'exit 3');
  expect((await (await lab.laptop.shell(['new', 'devbox'])).run('open http://localhost/x')).output).toMatch(
    /no browser.*\nhttp:\/\/localhost\/x/,
  );
  const opened = fakeBrowser(lab.laptop);
  expect(
    (await (await lab.laptop.shell(['new', 'devbox', '--no-forward-open'])).run('open http://localhost/x')).output,
  ).toMatch(/turned off.*\nhttp:/);
  expect(opened()).toEqual([]);
});

/** A login as command-line tools do it: listen, open the browser, and end after so many requests. */
const LOGIN = `
const [address, port, redirect, requests] = process.argv.slice(2);
let left = Number(requests);
const server = require('http').createServer(async (request, response) => {
  console.log('got', request.method, request.url, String(Buffer.concat(await request.toArray())));
  response.setHeader('connection', 'close').end('ok', () => --left || server.close());
}).listen(Number(port), address, () => {
  const uri = encodeURIComponent(redirect.replace('PORT', server.address().port));
  const inner = 'http://localhost/authorize?client_id=x&redirect_uri=' + uri + '&state=1';
  require('child_process').spawn(process.env.BROWSER, [address === '::1' ? 'http://localhost/sso?next=' + encodeURIComponent(inner) : inner], { stdio: 'inherit' });
});`;

/** A signed-in user's browser, which is redirected at once. */
const redirectAtOnce = (more = '') =>
  `uri=$(node -p 'decodeURIComponent(decodeURIComponent(process.argv[1])).match(/redirect_uri=([^&]*)/)[1]' "$1"); (curl -sg "$uri?code=abc"; ${more}) >/dev/null &`;

const SHAPES = {
  'a fixed port and a second request': {
    address: '127.0.0.1',
    fixed: true,
    redirect: 'http://localhost:PORT/auth/callback',
    more: 'sleep 0.3; curl -s -d token "$uri/done"',
  },
  'a random port and no path': { address: '127.0.0.1', redirect: 'http://127.0.0.1:PORT' },
  'a listener on IPv6 only, in a nested URL': { address: '::1', redirect: 'http://127.0.0.1:PORT/cb' },
  'a browser on IPv6 and a listener on IPv4': { address: '127.0.0.1', redirect: 'http://[::1]:PORT/cb' },
};

for (const [shape, { address, fixed, redirect, more }] of Object.entries(SHAPES)) {
  rootTest(`a login with ${shape} completes, and the port closes when idle`, async () => {
    const lab = await openLab();
    await lab.isolateHost();
    lab.laptop.configure('[defaults]\noauth-tunnel-idle-timeout = 1.5');
    const opened = fakeBrowser(lab.laptop, redirectAtOnce(more));
    writeFile(lab.hostPath('login.cjs'), LOGIN);
    const terminal = await lab.laptop.shell();
    const { output } = await terminal.run(
      `node login.cjs ${address} ${fixed ? await freePort() : 0} '${redirect}' ${more ? 2 : 1}`,
    );
    expect(output).toMatch(more ? /got GET .*code=abc.*\ngot POST .*done token/ : /got GET .*code=abc/);
    const port = Number(/%(?:25)?3A(\d+)/.exec(opened()[0])[1]);
    await until(() => freePort(port).catch(() => false));
  });
}

rootTest('a taken port is named, and a device code or --no-oauth-redirect opens none', async () => {
  const lab = await openLab();
  await lab.isolateHost();
  const opened = fakeBrowser(lab.laptop);
  const [taken, free] = [await listen(createServer()), await freePort()];
  const terminal = await lab.laptop.shell();
  expect((await terminal.run(`open 'http://localhost/a?redirect_uri=http://localhost:${taken}/'`)).output).toContain(
    `port ${taken} is already in use on the laptop`,
  );
  const device = await lab.laptop.shell(['new', 'devbox', '--no-oauth-redirect']);
  await device.run(
    `open http://localhost/login/device; open 'http://localhost/a?redirect_uri=http://localhost:${free}/'`,
  );
  expect(opened()).toHaveLength(3);
  await expect(exchange({ port: free }, '')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

const withoutClipboardPrograms = (laptop) =>
  ['pbcopy', 'wl-copy', 'xclip', 'xsel'].map((name) => laptop.fake(name, 'exit 1'));

test.each(['pbcopy', 'wl-copy', 'xclip'])('copy reaches %s, whole or not at all', async (program) => {
  const lab = await openLab();
  withoutClipboardPrograms(lab.laptop);
  lab.laptop.fake(program, 'cat > ~/clipboard');
  const terminal = await lab.laptop.shell();
  expect(await terminal.run('head -c 1048576 /dev/zero | hawser copy')).toMatchObject({ code: 0 });
  expect(await terminal.run('head -c 1048577 /dev/urandom | hawser copy')).toMatchObject({
    code: 1,
    output: expect.stringContaining('limit is 1.0 MiB'),
  });
  expect(fs.readFileSync(lab.laptop.path('clipboard')).equals(Buffer.alloc(1_048_576))).toBe(true);
});

test('without a program copy uses OSC 52, and the host can never read the clipboard', async () => {
  const lab = await openLab();
  withoutClipboardPrograms(lab.laptop);
  const terminal = await lab.laptop.shell();
  await terminal.run('printf héllo | hawser copy');
  expect(terminal.text).toContain(`\x1b]52;c;${Buffer.from('héllo').toString('base64')}\x07`);
  expect((await terminal.run('head -c 100000 /dev/zero | hawser copy')).code).toBe(1);

  await terminal.run(String.raw`printf '\033]52;c;?\007'`);
  expect(terminal.text).not.toContain('\x1b]52;c;?');
  terminal.type('\x1b]52;c;c2VjcmV0\x07');
  await terminal.run('true');
  expect(terminal.text).not.toContain('c2VjcmV0');

  const off = await lab.laptop.shell(['new', 'devbox', '--no-forward-clipboard']);
  expect((await off.run(String.raw`printf '\033]52;c;aGk=\007'; hawser copy hi`)).output).toContain('turned off');
  expect(off.text).not.toContain('\x1b]52');
});
