import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { NOTICE_LIMITS } from '../../src/wire/report';
import { openLab, until } from '../lab';
import { report, script } from '../lab/stand-in-agent';

const raised = (terminal) => [...terminal.text.matchAll(/\x1b\]9;hawser: ([^\x1b]*)/g)].map(([, text]) => text);

/** Starts the stand-in on devbox, and returns what makes it go on, which works whether or not the laptop's link does. */
async function startJob(lab, ...pieces) {
  await lab.laptop.must('new', '-d', 'devbox:fix', '--', ...script('', ...pieces));
  const other = lab.otherLaptop();
  return () => other.must('input', 'direct:fix', '--enter');
}

test("attached terminals hear of another host's session once, also after an outage, and not all of a flood", async () => {
  const lab = await openLab();
  const flood = Array.from({ length: 200 }, (_, n) => `\x1b]9;n${n}\x07`).join('');
  const step = await startJob(lab, report('blocked', 'May I?'), '\x1b]9;a\u202eb\x07', flood);
  const terminals = [await lab.laptop.shell(['new', 'local:a']), await lab.laptop.shell(['new', 'local:b'])];
  const allSee = (text) => Promise.all(terminals.map((terminal) => terminal.see(text)));
  await step();
  await allSee('hawser: devbox:fix needs you: May I?');
  lab.link.refuse();
  await step();
  lab.link.restore();
  await allSee('devbox:fix says: a\\u202eb');
  expect(terminals.flatMap(raised).sort()).toEqual(['devbox:fix needs you: May I?', 'devbox:fix says: a\\u202eb']);

  const late = await lab.laptop.shell(['new', 'local:c']);
  await step();
  await late.see('says: n199', 60_000);
  expect(late.text).not.toContain('May I?');
  expect([...terminals, late].flatMap(raised).length).toBeLessThanOrEqual(2 + 3 * NOTICE_LIMITS.session);
});

test('with notify = "desktop" no terminal is needed, and the words stay words', async () => {
  const lab = await openLab();
  const shown = lab.laptop.path('shown');
  lab.laptop.fake('notify-send', `shift 2; echo "$1 | $2" >> ${shown}`);
  lab.laptop.configure('[defaults]\nnotify = "desktop"');
  const step = await startJob(lab, report('done', '<b>$(touch x)'));
  const lines = (count) =>
    until(() => fs.existsSync(shown) && fs.readFileSync(shown, 'utf8').split('\n').length > count);
  await step();
  await lines(1);
  lab.link.reset();
  await step();
  await lines(2);
  expect(fs.readFileSync(shown, 'utf8')).toBe(
    'devbox:fix is done | &lt;b&gt;$(touch x)\ndevbox:fix has ended | code 0, &lt;b&gt;$(touch x)\n',
  );
});

test('desktop notices stop when the config no longer asks for them, and doctor knows their program', async () => {
  const lab = await openLab();
  const shown = lab.laptop.path('shown');
  lab.laptop.fake('notify-send', `touch ${shown}`);
  lab.laptop.configure('[defaults]\nnotify = "desktop"');
  const step = await startJob(lab, report('blocked', 'May I?'), report('done', 'Done'));
  await step();
  await until(() => fs.existsSync(shown));
  expect((await lab.laptop.run('doctor')).stdout).toMatch(/notices.*notify-send/);
  fs.rmSync(shown);
  lab.laptop.configure('[defaults]\nnotify = "off"');
  await step();
  await until(() => lab.laptop.processes('background.cjs').length === 0, undefined, 60_000);
  expect(fs.existsSync(shown)).toBe(false);
});

test('two names for one host give each notice once', async () => {
  const lab = await openLab();
  const step = await startJob(lab, report('blocked', 'First?'), '\x1b]9;second\x07');
  await lab.laptop.must('connect', 'direct');
  const terminal = await lab.laptop.shell(['new', 'local:a']);
  await step();
  await terminal.see('First?');
  await step();
  await until(() => raised(terminal).some((text) => text.endsWith('second')));
  expect(raised(terminal).map((text) => text.split(':fix ')[1])).toEqual(['needs you: First?', 'says: second']);
});

test('what a job said just before it ended is not lost with it', async () => {
  const { laptop } = await openLab();
  await laptop.must('new', '-d', 'local:build', '--', 'printf', '\x1b]777;notify;Build;passed\x07');
  await until(async () => !(await laptop.json('status', 'local:build')).alive);
  const terminal = await laptop.shell(['new', 'local:work']);
  await until(
    () => raised(terminal).length === 2,
    () => terminal.text,
  );
  expect(raised(terminal)).toEqual(['local:build says: Build: passed', 'local:build has ended: code 0']);
});

test('-A lends the agent to a detached job, through a cut and until disconnect, and only -A does', async () => {
  const lab = await openLab();
  const { laptop } = lab;
  await laptop.startAgent(lab.key);
  laptop.configure('[defaults]\nforward-agent = true');
  const job = (name, ...flags) =>
    laptop.must(
      'new',
      '-d',
      `devbox:${name}`,
      ...flags,
      '-c',
      'ssh-add -L; echo "code $? $SSH_AUTH_SOCK"; exec sleep 600',
    );
  const outcome = async (name) => {
    const [{ line }] = await laptop.json('wait', `devbox:${name}`, '--match', 'code \\d .*agent');
    const [, code, socket] = line.split(' ');
    return { code, add: (...args) => lab.onHost(['env', `SSH_AUTH_SOCK=${socket}`, 'ssh-add', ...args]).done };
  };
  await job('lent', '-A');
  await job('plain');
  const [lent, plain] = [await outcome('lent'), await outcome('plain')];
  expect([lent.code, plain.code]).toEqual(['0', '1']);
  expect((await plain.add('-l')).stderr).toContain('agent refused operation');
  expect(await laptop.json('ls', 'devbox')).toMatchObject([{ agentLent: true }, { agentLent: false }]);

  lab.link.reset();
  expect([(await lent.add('-L')).code, (await lent.add('-D')).code]).toEqual([0, 1]);
  await laptop.must('wait', '-A', 'devbox:plain', '--match', 'code');
  expect((await plain.add('-L')).stdout).toContain(lab.publicKey);
  await laptop.must('disconnect', 'devbox');
  await until(async () => (await lent.add('-L')).code === 1);
  expect(await laptop.json('tunnels')).toEqual([]);
});
