import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab, rootTest, signal, until, writeFile } from '../lab';
import { echoProgram, echoServer, exchange, exchangeProgram, freePort, listen, socksProxy } from '../lab/servers';

async function isolatedLab() {
  const lab = await openLab();
  await lab.isolateHost();
  return lab;
}

const fromHost = async (lab, where) => (await lab.onHost(exchangeProgram(where, 'ping')).done).stdout;

rootTest(
  'lf reaches the same port on the host, with half-close and hundreds of connections, until Ctrl-C',
  async () => {
    const lab = await isolatedLab();
    const port = await freePort();
    await lab.onHost(echoProgram({ port, host: '::1' })).says('up');
    const forward = lab.laptop.start(['lf', 'devbox', String(port)]);
    await forward.says('forwarding');
    const payloads = Array.from({ length: 300 }, (_, index) => randomBytes(index * 100));
    const echoes = await Promise.all(
      payloads.map((data, index) => exchange({ port, host: index % 2 ? '127.0.0.1' : '::1' }, data)),
    );
    expect(echoes.every((data, index) => data.equals(payloads[index]))).toBe(true);
    await expect(exchange({ port, host: '127.0.0.2' }, '')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(await lab.laptop.run('lf', String(port))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`${port}: the port is already in use`),
    });
    signal(forward.pid, 'SIGINT');
    expect((await forward.done).code).toBe(0);
    await until(() => lab.hostProcesses('courier.cjs').length === 0);
  },
);

rootTest(
  'an open connection loses no byte through a reset, a silence, and the death of tunnel and supervisor',
  async () => {
    const lab = await isolatedLab();
    const port = await freePort();
    await lab.onHost(echoProgram({ port })).says('up');
    await lab.laptop.start(['lf', 'devbox', String(port)]).says('forwarding');
    const socket = connect({ port, allowHalfOpen: true });
    const [sent, received] = [[], []];
    socket.on('data', (chunk) => received.push(chunk));
    const kill = (processes) => signal(processes[0].pid, 'SIGKILL');
    const silence = () => [lab.link.silence(), lab.link.restore()];
    for (const fault of [
      () => lab.link.reset(),
      silence,
      () => kill(lab.laptop.processes('tunnel.cjs')),
      () => kill(lab.hostProcesses('supervisor.cjs')),
    ]) {
      sent.push(randomBytes(3e6));
      socket.write(sent.at(-1));
      await until(() => socket.bytesRead > (sent.length - 1) * 3e6);
      fault();
      await until(() => socket.bytesRead === sent.length * 3e6);
    }
    await new Promise((resolve) => socket.end().on('end', resolve));
    expect(Buffer.concat(received).equals(Buffer.concat(sent))).toBe(true);
  },
);

rootTest('rf lets the host reach the laptop, and takes its port back after a reboot of the laptop', async () => {
  const lab = await isolatedLab();
  const port = await listen(echoServer());
  await lab.laptop.start(['rf', 'devbox', String(port)]).says('forwarding');
  expect(await fromHost(lab, { port })).toBe('ping');
  expect(await lab.laptop.run('rf', 'devbox', String(port))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('on devbox: cannot listen'),
  });
  lab.link.silence();
  lab.laptop.signalAll('SIGKILL');
  lab.link.restore();
  await lab.laptop.start(['rf', 'devbox', String(port)]).says('forwarding');
  expect(await fromHost(lab, { port })).toBe('ping');
});

rootTest('a download through rf goes on when a second rf or clean comes, also in an outage', async () => {
  const lab = await isolatedLab();
  const data = randomBytes(6e6);
  const port = await listen(createServer((request, response) => request.resume().on('end', () => response.end(data))));
  writeFile(lab.hostPath('upload'), data);
  await lab.laptop.start(['rf', 'devbox', String(port)]).says('forwarding');
  await lab.laptop.must('connect', 'direct');
  lab.link.reshape({ bitsPerSecond: 8e6, roundTripMs: 20 });
  const download = lab.onHost(['curl', '-s', '--data-binary', '@upload', `localhost:${port}`]);
  await until(() => lab.link.down.bytes > 5e5);
  expect((await lab.laptop.run('rf', 'direct', String(port))).stderr).toContain('already in use');
  expect(await lab.laptop.json('clean', 'direct', '--older-than', '0', '--force')).toEqual([]);
  lab.link.refuse();
  await lab.laptop.start(['rf', 'direct', String(port)]).says('forwarding');
  lab.link.reshape({});
  lab.link.restore();
  expect([(await download.done).code, download.bytes.equals(data)]).toEqual([0, true]);
});

test.each(['linux', 'macos'])("on %s, a session's lf cannot take the clients of a laptop's service", async (system) => {
  const { laptop } = await openLab();
  const port = await listen(echoServer());
  const terminal = await laptop.shell(['new', 'devbox'], { env: { HAWSER_SYSTEM: system } });
  for (const address of ['[::1]', 'localhost', '127.0.0.1'])
    expect(await terminal.run(`hawser lf '${address}:${port}:localhost:9'`)).toMatchObject({
      code: 1,
      output: expect.stringContaining('already in use'),
    });
});

test('Unix sockets are forwarded both ways, privately', async () => {
  const lab = await openLab();
  const [target, there, here] = [join(lab.dir, 'echo.sock'), lab.hostPath('in.sock'), lab.laptop.path('in.sock')];
  await listen(echoServer(), { path: target });
  const jobs = [
    lab.laptop.start(['lf', 'devbox', `${here}:${there}`]),
    lab.laptop.start(['rf', 'devbox', `~/in.sock:${target}`]),
  ];
  await Promise.all(jobs.map((job) => job.says('forwarding')));
  expect(String(await exchange({ path: here }, 'there and back'))).toBe('there and back');
  expect([here, there].map((path) => fs.statSync(path).mode & 0o777)).toEqual([0o600, 0o600]);
  for (const { pid } of jobs) signal(pid, 'SIGTERM');
  await until(() => !fs.existsSync(here) && !fs.existsSync(there));
});

rootTest('standing forwards from the config are up with the tunnel, and ~# lists every forward', async () => {
  const lab = await isolatedLab();
  const [local, remote, manual] = [await freePort(), await listen(echoServer()), await freePort()];
  await lab.onHost(echoProgram({ port: 80 })).says('up');
  lab.laptop.configure(`[host.devbox]\nlocal-forwards = ["${local}:80"]\nremote-forwards = [${remote}]`);
  await lab.laptop.must('connect', 'devbox');
  expect([String(await exchange({ port: local }, 'ping')), await fromHost(lab, { port: remote })]).toEqual([
    'ping',
    'ping',
  ]);
  await lab.laptop.start(['lf', `${manual}:80`]).says('forwarding');
  const terminal = await lab.laptop.shell();
  terminal.type('~#');
  for (const text of [
    '3 forwards',
    `lf laptop localhost:${local} -> devbox localhost:80`,
    `rf devbox localhost:${remote}`,
    `localhost:${manual}`,
  ])
    await terminal.see(text);
});

rootTest('an lf from a session is announced, limited to loopback ports, and follows the client', async () => {
  const lab = await isolatedLab();
  const port = await freePort();
  await lab.onHost(echoProgram({ port })).says('up');
  const terminal = await lab.laptop.shell();
  for (const spec of [`0.0.0.0:${port}:${port}`, `${lab.laptop.path('planted.sock')}:${port}`]) {
    expect(await terminal.run(`hawser lf ${spec}`)).toMatchObject({
      code: 1,
      output: expect.stringContaining('only on a loopback port'),
    });
  }
  terminal.type(`hawser lf ${port}\r`);
  await terminal.see(`the session started lf laptop localhost:${port}`);
  expect(String(await exchange({ port }, 'one'))).toBe('one');
  terminal.type('~.');
  await terminal.exited;
  await expect(exchange({ port }, '')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  await lab.otherLaptop().terminal(['attach', 'devbox:work']).see('the session started lf');
  expect(String(await exchange({ port }, 'two'))).toBe('two');
});

rootTest('an rf from a session needs ~Y or allow-remote-forward, and off means off', async () => {
  const lab = await isolatedLab();
  const [asked, listed] = [await listen(echoServer()), await listen(echoServer())];
  lab.laptop.configure(`[defaults]\nallow-remote-forward = [${listed}]`);
  const terminal = await lab.laptop.shell();
  terminal.type(`hawser rf ${listed} &\r`);
  await terminal.see(`forwarding rf devbox localhost:${listed}`);
  terminal.type(`hawser rf ${asked}\r`);
  await terminal.see(`asks for rf host localhost:${asked} -> laptop localhost:${asked}`);
  expect([await fromHost(lab, { port: listed }), await fromHost(lab, { port: asked })]).toEqual(['ping', '']);
  terminal.type('~Y');
  await terminal.see(`forwarding rf devbox localhost:${asked}`);
  expect(await fromHost(lab, { port: asked })).toBe('ping');
  terminal.type('\x03');
  await until(async () => (await fromHost(lab, { port: asked })) === '');

  const off = await lab.laptop.shell(['new', 'devbox', '--no-forward-ports']);
  for (const command of ['lf', 'rf'])
    expect((await off.run(`hawser ${command} 1:${listed}`)).output).toContain('turned off');
});

function webServer() {
  return listen(
    createServer(async (request, response) => {
      const body = Buffer.concat(await request.toArray());
      if (request.url.startsWith('/repo/')) return response.end(`${'a'.repeat(40)}\trefs/heads/main\n`);
      response.end(
        request.url === '/left-pad'
          ? JSON.stringify({
              name: 'left-pad',
              'dist-tags': { latest: '9.9.9' },
              versions: { '9.9.9': { name: 'left-pad', version: '9.9.9' } },
            })
          : `[${request.url} ${body} ${request.headers['proxy-authorization']}]`,
      );
    }),
  );
}

rootTest('a host with no network reaches allowed servers through the laptop, and nothing else of it', async () => {
  const lab = await isolatedLab();
  const [allowed, other] = [await webServer(), await webServer()];
  writeFile(lab.laptop.path('.config/tool/token'), 'secret', 0o644);
  const allow = [allowed, lab.sshd.port].flatMap((port) => ['--allow', `localhost:${port}`]);
  await lab.laptop.startAgent(lab.key);
  const terminal = await lab.laptop.shell(['airgap', 'devbox:gap', ...allow, '--setup', '~/.config/tool/token']);
  const token = lab.hostPath('.config/tool/token');
  expect([fs.readFileSync(token, 'utf8'), fs.statSync(token).mode & 0o777]).toEqual(['secret', 0o600]);
  expect((await terminal.run("env | grep -ciE '^(all|https?|no)_proxy='")).output).toBe('8\n');
  const own = await freePort();
  await lab
    .onHost(['node', '-e', `http.createServer((_, r) => r.end('own')).listen(${own}, () => console.log('up'))`])
    .says('up');
  expect((await terminal.run(`curl -s http://localhost:${own}/`)).output).toBe('own');

  for (const how of ['', '--proxytunnel', '-x $ALL_PROXY']) {
    expect((await terminal.run(`curl -s ${how} -d body http://localhost:${allowed}/path?q`)).output).toBe(
      '[/path?q body undefined]',
    );
    expect((await terminal.run(`curl -sf ${how} http://127.0.0.1:${other}/`)).code).not.toBe(0);
  }
  expect((await terminal.run(`curl -s http://localhost:${other}/`)).output).toContain(`--allow localhost:${other}`);
  expect((await terminal.run(`curl -s -x "http://\${HTTP_PROXY#*@}" http://localhost:${allowed}/`)).output).toContain(
    'use the credential',
  );
  expect(
    (
      await terminal.run(
        `python3 -c 'import urllib.request as u; print(u.urlopen("http://127.0.0.1:${allowed}/py").read())'`,
      )
    ).output,
  ).toContain('/py');
  expect(
    (
      await terminal.run(
        `npm view left-pad version --no-progress --no-update-notifier --registry http://localhost:${allowed}`,
      )
    ).output,
  ).toContain('9.9.9');
  expect((await terminal.run(`git ls-remote http://localhost:${allowed}/repo`)).output).toContain('refs/heads/main');
  const ssh = `ssh -F /dev/null -o IdentityFile=/no/such -o UserKnownHostsFile=${lab.knownHosts} -o ProxyCommand='hawser proxy-command %h %p' -p ${lab.sshd.port}`;
  expect((await terminal.run(`${ssh} 127.0.0.1 echo through`)).output).toBe('through\n');

  const plain = await lab.laptop.shell(['attach', 'devbox:gap']);
  expect((await plain.run(`curl -s http://localhost:${allowed}/`)).output).toContain('attach with hawser airgap');
  await plain.see('gets its internet only with: hawser airgap devbox:gap');
  terminal.type('~.');
  await terminal.see(`to return: hawser airgap devbox:gap ${allow.join(' ')}`);
});

rootTest('a laptop behind a SOCKS proxy chains through it', async () => {
  const lab = await isolatedLab();
  const [port, proxy] = [await webServer(), await socksProxy()];
  const terminal = await lab.laptop.shell(['airgap', 'devbox', '--socks-proxy', proxy.url, '--allow', '127.0.0.0/8']);
  expect((await terminal.run(`curl -s http://localhost:${port}/far`)).output).toContain('[/far');
  expect(proxy.requests).toEqual([`127.0.0.1:${lab.link.port}`, `127.0.0.1:${port}`]);
});

test('airgap refuses a session that has no proxy, and keeps a file that --setup replaces', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:plain');
  expect(await lab.laptop.run('airgap', '-d', 'devbox:plain')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no proxy'),
  });
  writeFile(lab.laptop.path('.npmrc'), 'new');
  writeFile(lab.hostPath('.npmrc'), 'old');
  const { stderr } = await lab.laptop.run('airgap', '-d', 'devbox:gap', '--setup', '.npmrc');
  expect([lab.hostPath('.npmrc'), /is now (.*)/.exec(stderr)[1]].map((path) => fs.readFileSync(path, 'utf8'))).toEqual([
    'new',
    'old',
  ]);
});
