// The library as a user gets it: from the packed file, outside the checkout.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openLab, ROOT, start, until, writeFile } from '../lab';
import { echoServer, listen } from '../lab/servers';
import { report, script as standIn } from '../lab/stand-in-agent';

const project = fs.mkdtempSync(join(tmpdir(), 'hawser-user-'));

beforeAll(() => {
  const installed = join(project, 'node_modules/hawser');
  fs.mkdirSync(installed, { recursive: true });
  execFileSync('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', project], { cwd: ROOT });
  const packed = fs.readdirSync(project).find((name) => name.endsWith('.tgz'));
  execFileSync('tar', ['-xzf', join(project, packed), '-C', installed, '--strip-components=1']);
});
afterAll(() => fs.rmSync(project, { recursive: true }));

const script = (laptop, name, text) => laptop.spawn(['node', writeFile(join(project, name), text)]);

test("the manual's example runs, prints only its own lines, and lets the process exit", async () => {
  const { laptop } = await openLab();
  writeFile(laptop.path('notes.txt'), 'notes\n');
  const [, example] = /```js\n([\s\S]*?)```/.exec(fs.readFileSync(join(ROOT, 'docs/library.md'), 'utf8'));
  expect(await script(laptop, 'example.mjs', example).done).toMatchObject({
    code: 0,
    stdout: '0 3\n0 yes!\n\n',
    stderr: '',
  });
});

test('with require, calls run side by side through an outage, fail with codes, and end at close', async () => {
  const lab = await openLab();
  const echo = await listen(echoServer());
  const job = script(
    lab.laptop,
    'calls.cjs',
    `const { connect, HawserError } = require('hawser');
    const codeOf = (promise) => promise.then(() => 'succeeded', (error) => error instanceof HawserError && error.code);
    (async () => {
      const host = await connect('devbox');
      const session = await host.start({ name: 's', command: ['sh', '-c', 'echo one; read x; echo "$x"; exit 3'] });
      const output = (async () => { let text = ''; for await (const bytes of session.output()) text += bytes; return text; })();
      const forward = await host.forward('0:${echo}');
      const runs = Promise.all(Array.from({ length: 12 }, (_, n) => host.run(['sh', '-c', 'touch up$0; until [ -e go ]; do sleep 0.2; done; echo "$0 $1"; exit $0', String(n), '$a "b'])));
      const seen = { runs: (await runs).map(({ exitCode, stdout }) => exitCode + ':' + stdout) };
      seen.echo = String(await require('net').connect(forward.listen.port, '127.0.0.1').end('ping').toArray());
      seen.codes = await Promise.all([
        connect('-x'), host.session('absent'), host.start({ name: 's' }), session.wait({ timeoutMs: 200 }),
        host.run('sleep 1006', { signal: AbortSignal.timeout(3000) }), host.run('yes', { maxBytes: 1000 }),
        host.run('true', { cwd: 'absent' }), host.copy(':absent', '.'), host.forward(forward.listen.port),
      ].map(codeOf));
      seen.match = await session.input('two', { enter: true, match: 'two' });
      Object.assign(seen, { output: await output, status: await session.status(), list: await host.list() });
      const pending = [host.run('sleep 1006'), (await host.start()).wait()].map(codeOf);
      await host.close();
      seen.closed = await Promise.all([...pending, codeOf(host.list())]);
      seen.handlers = ['SIGINT', 'SIGTERM', 'exit'].map((name) => process.listenerCount(name));
      console.log(JSON.stringify(seen));
    })();`,
  );
  await until(
    () => fs.readdirSync(lab.hostHome).filter((name) => name.startsWith('up')).length === 12,
    () => job.stderr,
    60_000,
  );
  lab.link.refuse();
  writeFile(lab.hostPath('go'), '');
  lab.link.restore();
  expect(await job.done).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse(job.stdout)).toMatchObject({
    runs: Array.from({ length: 12 }, (_, n) => `${n}:${n} $a "b\n`),
    echo: 'ping',
    codes: [
      'usage',
      'unknown-session',
      'name-taken',
      'timeout',
      'aborted',
      'too-large',
      'not-started',
      'incomplete',
      'exists',
    ],
    match: { reason: 'match', line: 'two' },
    output: 'one\r\ntwo\r\ntwo\r\n',
    status: { host: 'devbox', name: 's', exitCode: 3 },
    list: [{ name: 's' }],
    closed: ['aborted', 'aborted', 'aborted'],
    handlers: [0, 0, 0],
  });
  await until(() => lab.hostProcesses('sleep 1006').length === 0);
});

test('a wait returns when the program reports that it is blocked, and when it is done', async () => {
  const { laptop } = await openLab();
  const command = standIn(report('blocked', 'May I?'), report('done', 'All green'));
  const job = script(
    laptop,
    'reports.cjs',
    `(async () => {
      const host = await require('hawser').connect('devbox');
      const session = await host.start({ command: ${JSON.stringify(command)} });
      const asking = await session.wait({ blocked: true, done: true });
      await session.input('y', { enter: true });
      console.log(JSON.stringify([asking, await session.wait({ done: true })]));
      await host.close();
    })();`,
  );
  expect(JSON.parse((await job.done).stdout)).toMatchObject([
    { reason: 'blocked', report: { message: 'May I?' } },
    { reason: 'done', report: { message: 'All green' } },
  ]);
});

test('the types hold for both kinds of module, without those of Node', async () => {
  const text = `import { connect, HawserError, type Session } from 'hawser';
    export async function use(): Promise<number> {
      const host = await connect('devbox', { signal: AbortSignal.timeout(1) });
      const session: Session = await host.start({ command: ['make'] });
      // @ts-expect-error
      await session.wait({ match: 3 });
      return host.run('true').then(({ exitCode }) => exitCode, (error) => (error instanceof HawserError && error.code === 'login' ? 1 : 2));
    }`;
  const files = ['typed.mts', 'typed.cts'].map((name) => writeFile(join(project, name), text));
  const tsc = [join(ROOT, 'node_modules/.bin/tsc'), '--strict', '--noEmit', '--module', 'nodenext', ...files];
  expect(await start(tsc, { cwd: project }).done).toMatchObject({ code: 0, stdout: '' });
});
