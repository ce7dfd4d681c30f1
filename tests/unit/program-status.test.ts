import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Answers } from '../../remote/keeper/answers';
import { Output } from '../../remote/keeper/output';
import { MAX_RECORDS, MAX_REPORT_BYTES, PROBE_ANSWER } from '../../src/screen/program-status';
import { Screen } from '../../src/screen/screen';
import { report } from '../lab/stand-in-agent';

const SIZE = { cols: 80, rows: 24 };

function after(...pieces) {
  const output = new Output(SIZE, 1 << 20, 10);
  for (const piece of pieces) output.screen.write(Buffer.from(piece));
  return output;
}

const working = report('working', 'Reading');

test.each([
  [
    'all fields',
    [report('blocked', 'Run it? é', ':kind=permission:app=claude:progress=40:new=1')],
    { state: 'blocked', kind: 'permission', message: 'Run it? é', app: 'claude', progress: 40 },
  ],
  [
    'a replacement, with BEL and no padding',
    [report('blocked', 'x', ':kind=auth'), '\x1b]7501;state=done:kind=auth:msg=YQ\x07'],
    { state: 'done', kind: null, message: 'a' },
  ],
  ['an unknown state', [working, report('dancing')], { state: 'working' }],
  ['bad base64', [working, report('done', undefined, ':msg=a!b=')], { state: 'working' }],
  ['a control character', [working, report('done', 'a\x1b[2J'), report('done', 'a\u009b')], { state: 'working' }],
  ['too long a report', [working, report('done', 'x'.repeat(MAX_REPORT_BYTES))], { state: 'working' }],
  ['a blocked part', [working, report('blocked', 'Which?', ':id=a/b')], { state: 'blocked', message: 'Which?' }],
  [
    "its parent's clearing",
    [working, report('blocked', '', ':id=a/b'), report('clear', undefined, ':id=a')],
    { state: 'working' },
  ],
  [
    "a namesake's clearing",
    [report('blocked', '', ':id=ab'), report('clear', undefined, ':id=a')],
    { state: 'blocked' },
  ],
  ['a prompt, after work', [working, '\x1b]133;A\x07'], null],
  ['a prompt, after a result', [report('done'), '\x1b]133;A\x07'], { state: 'done' }],
  ['a reset', [report('done'), '\x1bc'], null],
  [
    'too many records',
    [
      report('blocked', '', ':id=first'),
      ...Array.from({ length: MAX_RECORDS }, (_, n) => report('idle', '', `:id=${n}`)),
    ],
    { state: 'idle' },
  ],
])('after %s, the report is right, and a painting gives a terminal the same', (_, pieces, expected) => {
  const output = after(...pieces);
  expect(output.status.report).toEqual(expected && expect.objectContaining(expected));
  expect(after(report('error', '', ':id=stale'), output.paint('screen')).status.report).toEqual(output.status.report);
});

test.each([
  ['\x1b]9;Built; ok\x07', ['Built; ok']],
  ['\x1b]9;4;1;50\x07', []],
  ['\x1b]777;notify;Tests;passed\x07', ['Tests: passed']],
  ['\x1b]99;i=1:d=0;Tests\x1b\\\x1b]99;i=1:p=body:e=1;cGFzc2Vk\x1b\\', ['Tests: passed']],
])('the notification %j says %j', (bytes, texts) => {
  const output = after();
  const heard = [];
  output.alerts.onAlert = (_, text) => heard.push(text);
  output.screen.write(Buffer.from(bytes));
  expect(heard).toEqual(texts);
});

test('probes are answered once and in their places, whatever the terminal answers and however it is cut', () => {
  const QUERIES = {
    probe: ['\x1b]7501;?\x1b\\', PROBE_ANSWER],
    status: ['\x1b[5n', '\x1b[0n'],
    ignored: ['\x1b[?5x\x1b[?62n', ''],
  };
  const names = fc.array(fc.constantFrom(...Object.keys(QUERIES)), { maxLength: 8 });
  fc.assert(
    fc.property(names, fc.boolean(), fc.boolean(), (chosen, attached, together) => {
      const asked = [...chosen, 'status'];
      const screen = new Screen(SIZE, 0);
      const terminal = { cursor: 1e6, confirmed: 0 };
      let typed = '';
      const answers = new Answers(screen, (bytes) => {
        typed += bytes;
      });
      answers.assign(
        screen.write(Buffer.from(asked.map((name) => QUERIES[name][0]).join(''))),
        attached ? terminal : undefined,
        0,
      );
      answers.review(0, () => true);
      const replies = attached ? asked.filter((name) => name === 'status').map(() => QUERIES.status[1]) : [];
      for (const piece of together ? [replies.join('')] : replies) {
        typed += answers.filter(terminal, Buffer.from(piece), true).bytes;
        answers.review(0, () => true);
      }
      expect([typed, answers.waiting]).toEqual([asked.map((name) => QUERIES[name][1]).join(''), false]);
    }),
  );
});
