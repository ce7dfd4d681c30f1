// What the last release stored opens in today's build, what it offered is still offered, and the two share a host.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { HAWSER, openBareLab, ROOT, signal, until, writeFile } from '../lab';
import { echoServer, exchange, freePort, listen } from '../lab/servers';
import { partialBytes } from '../lab/trees';

const RELEASE = join(ROOT, 'dist.release/hawser.cjs');
/** Slow enough to interrupt, and for little to be in flight, and so be sent twice, when a stream moves. */
const SLOW = { bitsPerSecond: 40e6, roundTripMs: 10 };

beforeAll(() => execFileSync('sh', [join(ROOT, 'scripts/released-build.sh')]), 300_000);

/** Leaves a part of `big` in the host's `in`, and returns the file's bytes. */
async function interruptSend(lab, laptop) {
  const data = randomBytes(6e6);
  writeFile(laptop.path('big'), data);
  lab.link.reshape(SLOW);
  const job = laptop.start(['send', 'big', '--to', 'devbox:in']);
  await until(() => partialBytes(lab.hostPath('in')) > 3e6);
  signal(job.pid, 'SIGINT');
  await until(() => lab.hostProcesses('courier.cjs').length === 0);
  lab.link.reshape({});
  return data;
}

async function expectResumed(lab, laptop, data) {
  lab.link.reshape(SLOW);
  const before = lab.link.up.bytes;
  await laptop.must('send', 'big', '--to', 'devbox:in');
  expect(lab.link.up.bytes - before).toBeLessThan(3.6e6);
  lab.link.reshape({});
  expect([fs.readdirSync(lab.hostPath('in')), fs.readFileSync(lab.hostPath('in/big')).equals(data)]).toEqual([
    ['big'],
    true,
  ]);
}

/** The fields of some JSON, each with its type. */
function fieldsOf(value) {
  return [value]
    .flat()
    .flatMap((one) => Object.entries(one).map(([name, field]) => (field === null ? name : `${name}:${typeof field}`)));
}

test('sessions, an ending, a partial file, a recording, a name and a config of the release all open', async () => {
  const lab = await openBareLab();
  const { laptop } = lab;
  laptop.hawserPath = RELEASE;
  await laptop.start(['config-edit'], { env: { EDITOR: 'true' } }).done;
  const template = fs.readFileSync(laptop.path('.config/hawser/config.toml'), 'utf8');
  const everyKey = template.slice(0, template.indexOf('## Every key')).replace(/^# (?!socks)/gm, '');
  laptop.configure(`${everyKey}[host.devbox]\nenv = { FROM_CONFIG = "yes" }`);
  const attached = await laptop.shell(['new', 'devbox:work', '--record', 'work.cast']);
  await attached.run('kept=before-$FROM_CONFIG; echo $kept');
  await laptop.must('new', '-d', 'devbox:job', '-c', 'read line; echo got $line; exit 5');
  await laptop.must('new', '-d', 'devbox:ended', '-c', 'echo last words; exit 3');
  await laptop.must('new', '-d', 'local:here');
  await laptop.must('connect', 'direct', '-n', 'alias');
  const data = await interruptSend(lab, laptop);
  const ids = (await laptop.json('ls')).map(({ id }) => id);

  laptop.hawserPath = HAWSER;
  await laptop.must('new', '-d', 'devbox:fresh', '-c', 'echo $FROM_CONFIG $MY_SESSION');
  expect((await laptop.json('ls')).map(({ id }) => id)).toEqual(expect.arrayContaining(ids));
  await expectResumed(lab, laptop, data);
  expect(await laptop.must('capture', 'devbox:fresh')).toBe('yes fresh\n');
  expect([(await laptop.run('wait', 'devbox:ended')).code, await laptop.must('capture', 'alias:ended')]).toEqual([
    3,
    'last words\n',
  ]);
  await laptop.must('input', 'devbox:job', 'it', '--enter');
  expect(await laptop.run('tail', 'devbox:job')).toMatchObject({ code: 5, stdout: expect.stringContaining('got it') });
  expect((await attached.run('echo $kept')).output).toContain('before-yes');
  const again = await laptop.shell(['attach', 'devbox:-']);
  expect((await again.run('echo after-$kept; hawser -V')).output).toBe(`after-before-yes\n${await laptop.must('-V')}`);
  expect((await (await laptop.shell(['attach', 'local:here'])).run('echo $HAWSER_SESSION_NAME')).output).toBe('here\n');
  await laptop.must('kill', 'devbox:work');
  const [header, ...events] = fs
    .readFileSync(lab.hostPath('work.cast'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([header.version, events.map((event) => event[2]).join('')]).toEqual([
    2,
    expect.stringMatching(/\nbefore-yes[\s\S]*after-before-yes/),
  ]);
});

test('every command, flag and JSON field of the release is still there', async () => {
  const lab = await openBareLab();
  const [old, current] = [lab.otherLaptop(), lab.laptop];
  old.hawserPath = RELEASE;
  const wordsOf = async (laptop) => {
    const manual = (await laptop.must('manual')).replaceAll('\\-', '-');
    return manual.split(/^\.S[SH] /m).flatMap((section) => {
      const aliases = /Also called (.*)\./.exec(section)?.[1].split(' or ') ?? [];
      const terms = [...section.matchAll(/^\\fB(.*)\\fR$/gm)].flatMap(([, term]) =>
        term.match(/(?<!\S)--?[\w-]+|^[\w-]+/g),
      );
      const groups = section.match(/(?<=options under )[A-Z ]+/g) ?? [];
      return ['', ...aliases, ...terms, ...groups].map((word) => `${section.split(/\s/)[0]} ${word}`);
    });
  };
  const [released, today] = [await wordsOf(old), await wordsOf(current)];
  expect([released.length > 150, released.filter((word) => !today.includes(word))]).toEqual([true, []]);

  const answers = [];
  for (const laptop of [old, current]) {
    await laptop.must('new', '-d', 'devbox:s', '--', 'echo', 'hello');
    const fields = {};
    for (const command of [
      ...['wait devbox:s', 'wait devbox:s --match hello', 'ls', 'status devbox:s', 'tunnels', 'info', 'doctor devbox'],
      ...[
        'protocol-version',
        'connect devbox',
        'connect devbox --dry-run',
        'clean devbox --older-than 0 --force',
        'disconnect devbox',
      ],
    ])
      fields[command] = fieldsOf(await laptop.json(...command.split(' ')));
    answers.push(fields);
  }
  const has = (command, field) => answers[1][command].some((one) => one === field || one.startsWith(`${field}:`));
  for (const [command, fields] of Object.entries(answers[0]))
    expect([command, fields.length > 0, fields.filter((field) => !has(command, field))]).toEqual([command, true, []]);
});

test.each([
  ["the release on a host that runs today's build", HAWSER, RELEASE],
  ["today's build on a host that runs the release", RELEASE, HAWSER],
])('%s has sessions, files, ports and the agent', async (_, hostBuild, guestBuild) => {
  const lab = await openBareLab();
  const [owner, guest] = [lab.otherLaptop(), lab.laptop];
  [owner.hawserPath, guest.hawserPath] = [hostBuild, guestBuild];
  guest.configure(`[defaults.connect]\nno-server-start = ${hostBuild === RELEASE}`);
  await guest.startAgent(lab.key);
  await owner.must('new', '-d', 'devbox:theirs');
  const supervisors = lab.hostProcesses('supervisor.cjs').map(({ pid }) => pid);

  const terminal = await guest.shell(['attach', 'devbox:theirs']);
  expect((await terminal.run('ssh-add -l')).output).toContain('ED25519');
  lab.link.reset();
  expect((await terminal.run('echo again')).output).toContain('again');
  await guest.must('new', '-d', 'devbox:mine', '-c', 'echo done; exit 6');
  for (const laptop of [guest, owner])
    expect([(await laptop.run('wait', 'devbox:mine')).code, await laptop.must('capture', 'devbox:mine')]).toEqual([
      6,
      'done\n',
    ]);
  await guest.must('rename', 'devbox:mine', 'renamed');
  await guest.must('kill', 'devbox:renamed');

  const data = await interruptSend(lab, guest);
  await expectResumed(lab, guest, data);
  await guest.must('receive', '-r', '--from', 'devbox:in');
  expect(fs.readFileSync(guest.path('in/big')).equals(data)).toBe(true);
  const [port, echo] = [await freePort(), await listen(echoServer())];
  await guest.start(['lf', 'devbox', `${port}:${echo}`]).says('forwarding');
  expect(String(await exchange({ port }, 'ping'))).toBe('ping');
  expect(await owner.json('ls')).toMatchObject([{ name: 'theirs', clients: 1 }]);
  expect(lab.hostProcesses('supervisor.cjs').map(({ pid }) => pid)).toEqual(supervisors);
});

test("the release's sessions are restored after a shutdown and after a power cut", async () => {
  const lab = await openBareLab();
  const old = Object.assign(lab.otherLaptop(), { hawserPath: RELEASE });
  for (const [name, how] of Object.entries({ orderly: 'SIGTERM', cut: 'SIGKILL' })) {
    await old.must('new', '-d', `devbox:${name}`, '-c', 'echo said-$((6 * 7)); sleep 999');
    await old.must('wait', `devbox:${name}`, '--match', 'said-42');
    signal(lab.hostProcesses('keeper.cjs')[0].pid, how);
    await until(() => lab.hostProcesses('keeper.cjs').length === 0);
  }
  expect(await lab.laptop.must('restore', 'devbox')).toBe('devbox:orderly\ndevbox:cut\n');
  expect(await lab.laptop.must('capture', 'devbox:orderly')).toMatch(/^said-42\n\[hawser: restored/);
  expect(await lab.laptop.must('capture', 'devbox:cut')).toMatch(/^\[hawser: restored[\s\S]*was: echo said/);
});
