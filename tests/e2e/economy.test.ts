// What crosses a slow link is compressed, and only what differs; a reset in the middle changes no byte.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, signal, until, writeFile } from '../lab';
import { withoutStatusLines } from '../lab/programs';
import { partialBytes } from '../lab/trees';

const SLOW = { bitsPerSecond: 8e6, roundTripMs: 40 };
const TEXT = Array.from({ length: 60_000 }, (_, line) => `line ${line} of a text that says much the same\n`).join('');

/** The bytes that cross the link in both directions during the work. */
async function traffic({ link }, work) {
  const before = link.up.bytes + link.down.bytes;
  await work();
  return link.up.bytes + link.down.bytes - before;
}

async function slowLab() {
  const lab = await openLab();
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW);
  return lab;
}

test('output is compressed, through an outage, and a paste is not', async () => {
  const lab = await slowLab();
  // The program goes on during the outage, and all that it prints must fit the ring.
  lab.laptop.configure('[defaults]\nring-buffer-size = 4_000_000');
  writeFile(lab.hostPath('text'), TEXT);
  const terminal = lab.laptop.terminal([
    'new',
    'devbox',
    '-c',
    'stty -icanon -echo; cat text; head -c 200000 > pasted',
  ]);
  const bytes = await traffic(lab, async () => {
    await terminal.see('line 9000 ');
    lab.link.refuse();
    await terminal.see('reconnecting');
    lab.link.restore();
    await terminal.see('line 59999 ');
  });
  expect(bytes).toBeLessThan(TEXT.length / 3);
  terminal.type('x'.repeat(200_000));
  expect(await traffic(lab, () => terminal.exited)).toBeGreaterThan(200_000);
  const shown = withoutStatusLines(terminal.text).replaceAll('\r\n', '\n');
  const lines = shown.slice(shown.indexOf('line 0 ')).split('\n');
  expect(
    lines.find((line, index) => index < 60_000 && line !== `line ${index} of a text that says much the same`),
  ).toBeUndefined();
});

test('a copy is compressed, and a second sends the difference: up, down and between hosts', async () => {
  const lab = await slowLab();
  const { laptop } = lab;
  for (const [from, to, source, target] of [
    ['a', 'devbox:a', laptop.path('a'), lab.hostPath('a')],
    ['devbox:b', 'b', lab.hostPath('b'), laptop.path('b')],
    ['direct:c', 'devbox:d', lab.hostPath('c'), lab.hostPath('d')],
  ]) {
    for (const [text, most] of [
      [TEXT, TEXT.length / 3],
      [TEXT.replace('line 7 ', 'a new line\nline 7 '), 40_000],
    ]) {
      writeFile(source, text);
      expect(await traffic(lab, () => laptop.must('cp', from, to)), from).toBeLessThan(most);
      expect(fs.readFileSync(target, 'utf8') === text).toBe(true);
    }
  }
});

test('a changed file that was cut short goes on from both its partial file and the old one', async () => {
  const lab = await slowLab();
  const old = randomBytes(4e6);
  const data = Buffer.concat([randomBytes(2e6), old]);
  const args = ['send', 'big', '--to', 'devbox:in', '--overwrite'];
  writeFile(lab.hostPath('in/big'), old);
  writeFile(lab.laptop.path('big'), data);
  const job = lab.laptop.start(args);
  await until(() => partialBytes(lab.hostPath('in')) > 6e5);
  lab.link.silence();
  signal(job.pid, 'SIGINT');
  await job.done;
  lab.link.restore({ sameNetwork: true });
  await until(() => lab.hostProcesses('courier.cjs').length === 0);
  expect(await traffic(lab, () => lab.laptop.must(...args))).toBeLessThan(1.7e6);
  expect([fs.readdirSync(lab.hostPath('in')), fs.readFileSync(lab.hostPath('in/big')).equals(data)]).toEqual([
    ['big'],
    true,
  ]);
});

test('the screen shows before a long history has come, and leaves no trace in it', async () => {
  const lab = await slowLab();
  const lines = Array.from({ length: 9000 }, (_, index) => `#${index + 1}; ${randomBytes(24).toString('hex')}`);
  writeFile(lab.hostPath('text'), `${lines.join('\n')}\n`);
  await lab.laptop.must('new', '-d', 'devbox:long', '-c', 'cat text; exec cat');
  await lab.laptop.must('wait', 'devbox:long', '--match', '#9000;');
  lab.link.reshape({ bitsPerSecond: 1e6, roundTripMs: 40 });
  const pane = lab.laptop.pane(['hawser', 'attach', 'devbox:long']);
  await pane.see(lines.at(-1));
  expect(pane.history()).not.toContain('#1;');
  lab.link.reshape({});
  pane.line('typed');
  await pane.see(/typed\s+typed/);
  expect(pane.history().match(/^#.*\S/gm)).toEqual(lines);
});
