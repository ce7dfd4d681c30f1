import * as fs from 'node:fs';
import { Client } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { expect, onTestFinished, test } from 'vitest';
import { MAX_ANSWER_CHARACTERS } from '../../local/mcp/bounded';
import { MAX_RUNS } from '../../local/mcp/runs';
import { HAWSER, isAlive, openLab, until, writeFile } from '../lab';

async function connect({ laptop }, ...flags) {
  const client = new Client({ name: 'test', version: '1' });
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [HAWSER, 'mcp', ...flags],
      ...laptop.options(),
      stderr: 'ignore',
    }),
  );
  onTestFinished(() => client.close());
  const call = async (name, args = {}, options) => {
    const { isError, content, structuredContent } = await client.callTool({ name, arguments: args }, options);
    return isError ? { error: content[0].text } : structuredContent;
  };
  return { client, call };
}

test('commands run side by side, through a cut, past the time of a call, and within bounds', async () => {
  const lab = await openLab();
  const { call } = await connect(lab, '--host', 'devbox');
  const run = (command, more, options) => call('run', { host: 'devbox', command, ...more }, options);
  expect(await run('cat; echo oops >&2; exit 3', { stdin: 'é' })).toEqual({
    exitCode: 3,
    stdout: 'é',
    stderr: 'oops\n',
  });

  const slow = await run('echo first; touch begun; until [ -e go ]; do sleep 0.1; done; echo last; exit 7', {
    timeoutSeconds: 0.5,
  });
  expect(slow).toMatchObject({ exitCode: null, id: expect.any(String) });
  const { stdout } = await run('seq 100000');
  expect(stdout).toMatch(/^1\n2\n[\s\S]*\[hawser: \d+ characters were cut here\][\s\S]*\n100000\n$/);
  expect(stdout.length).toBeLessThan(MAX_ANSWER_CHARACTERS + 100);
  await until(() => fs.existsSync(lab.hostPath('begun')));
  lab.link.refuse();
  writeFile(lab.hostPath('go'), '');
  const meanwhile = await call('collect', { id: slow.id, timeoutSeconds: 0.5 });
  const collecting = call('collect', { id: slow.id });
  lab.link.restore();
  const rest = await collecting;
  expect([slow.stdout + meanwhile.stdout + rest.stdout, rest.exitCode]).toEqual(['first\nlast\n', 7]);

  const cancel = new AbortController();
  const cancelled = run('echo $$ > pid.new; mv pid.new pid; exec sleep 600', {}, { signal: cancel.signal }).catch(
    () => 'cancelled',
  );
  await until(() => fs.existsSync(lab.hostPath('pid')));
  cancel.abort();
  expect(await cancelled).toBe('cancelled');
  await until(() => !isAlive(Number(fs.readFileSync(lab.hostPath('pid')))));
});

test('sessions are started, typed into, waited for, read and killed', async () => {
  const { call } = await connect(await openLab(), '--host', 'local');
  const target = 'local:job';
  const command = String.raw`printf '\033]7501;state=blocked:kind=question\007'; read answer; echo "got $answer"; exec sleep 600`;
  expect(await call('start', { target, command })).toMatchObject({ name: 'job', alive: true });
  expect((await call('wait', { targets: [target], until: 'blocked' })).outcomes).toMatchObject([{ reason: 'blocked' }]);
  expect(await call('input', { target, text: 'yes', enter: true, match: 'got' })).toEqual({
    screen: 'yes\ngot yes\n',
    matched: true,
  });
  expect(await call('wait', { targets: [target], until: 'exit', timeoutSeconds: 0.1 })).toEqual({
    outcomes: [],
    timedOut: true,
  });
  await call('input', { target, keys: ['C-c'] });
  expect((await call('wait', { targets: [target], until: 'exit' })).outcomes).toMatchObject([{ exitCode: 130 }]);
  expect((await call('capture', { target })).text).toContain('got yes');
  await call('kill', { target });
  expect(await call('sessions')).toEqual({ sessions: [], problems: [] });
});

test('it reaches only its hosts, says what a login needs, and with --read-only only looks', async () => {
  const lab = await openLab();
  await lab.laptop.must('connect', 'devbox');
  const looking = await connect(lab, '--read-only');
  const { tools } = await looking.client.listTools();
  expect(tools.map(({ name, annotations }) => [name, annotations.readOnlyHint])).toEqual(
    ['sessions', 'capture', 'wait'].map((name) => [name, true]),
  );
  expect(await looking.call('sessions', { host: 'devbox' })).toMatchObject({ sessions: [] });
  for (const target of ['local:x', 'direct:x', 'root@devbox:x'])
    expect((await looking.call('capture', { target })).error).toContain('may not reach');

  writeFile(lab.knownHosts, '');
  const { call } = await connect(lab, '--host', 'direct', '--host', 'devbox');
  expect((await call('run', { host: 'direct', command: 'true' })).error).toContain(
    'in a terminal: hawser connect direct',
  );
  expect(lab.sshd.logins).toBe(1);
});

test('only so many runs may be uncollected', async () => {
  const { Runs } = await import('../../local/mcp/runs');
  const runs = new Runs({});
  const start = () =>
    runs
      .start({ name: 'devbox', with: () => ({}) }, { command: 'true' }, 0, new AbortController().signal)
      .catch(({ message }) => message);
  const outcomes = await Promise.all(Array.from({ length: MAX_RUNS + 1 }, start));
  expect(outcomes.filter((outcome) => outcome.includes('uncollected'))).toHaveLength(1);
});
