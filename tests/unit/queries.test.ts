import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Alerts, MAX_ALERTS } from '../../remote/keeper/alerts';
import { Answers } from '../../remote/keeper/answers';
import { INPUT } from '../../src/screen/grammar';
import { replyIn } from '../../src/screen/queries';
import { Screen } from '../../src/screen/screen';
import { tokenize } from '../../src/screen/tokenizer';
import { cutAt } from '../lab/wires';

const SIZE = { cols: 12, rows: 6 };

/** A keeper with one terminal, which has been sent and has confirmed whatever `print` is given. */
function keeper() {
  const screen = new Screen(SIZE, 0);
  const typed = [];
  const answers = new Answers(screen, (answer) => typed.push(String(answer)));
  const terminal = { cursor: 0, confirmed: 0 };
  const print = (text, owner = terminal) => {
    answers.assign(screen.write(Buffer.from(text)), owner ?? undefined, 0);
    terminal.cursor += text.length;
    terminal.confirmed = terminal.cursor;
  };
  const type = (text, from = terminal) => String(answers.filter(from, Buffer.from(text), from === terminal).bytes);
  const leave = () => {
    answers.review(1, () => false);
    return typed.splice(0).join('');
  };
  const askDetached = (text) => {
    print(text, null);
    return leave();
  };
  return { answers, terminal, print, type, leave, askDetached };
}

test.each([
  ['ab\x1b[6n', '\x1b[1;3R'],
  [`${'x'.repeat(12)}\x1b[6n`, '\x1b[1;12R'],
  ['\x1b[3;5r\x1b[?6h\x1b[B\x1b[?6n', '\x1b[?2;1R'],
  ['\x1b[c\x1bZ\x1b[5n', '\x1b[?1;2c\x1b[?1;2c\x1b[0n'],
  ['\x1b]11;?\x1b\\', '\x1b]11;rgb:0000/0000/0000\x1b\\'],
  [
    '\x1b]4;1;?;67;?;244;?\x07',
    '\x1b]4;1;rgb:cdcd/0000/0000\x07\x1b]4;67;rgb:5f5f/8787/afaf\x07\x1b]4;244;rgb:8080/8080/8080\x07',
  ],
  ['\x1b]10;#102030\x07\x1b]21;foreground=?\x07', '\x1b]21;foreground=rgb:1010/2020/3030\x07'],
  ['\x1b[>1u\x1b[?u', '\x1b[?1u'],
  ['\x1b[18t\x1b[14t', '\x1b[8;6;12t\x1b[4;96;96t'],
  [
    '\x1b[?2004$p\x1b[?2048h\x1b[?2048$p\x1b[?2027$p\x1b[?1234$p',
    '\x1b[?2004;2$y\x1b[?2048;1$y\x1b[?2027;2$y\x1b[?1234;0$y',
  ],
  ['\x1b[?69$p\x1b[?69h\x1b[?69$p', '\x1b[?69;0$y\x1b[?69;1$y'],
  ['\x1b[?7s\x1b[?7l\x1b[?7r\x1b[?7$p\x1b[4h\x1b[!p\x1b[4$p', '\x1b[?7;1$y\x1b[4;2$y'],
  ['\x1b[4:3;48:2:1:2:3m\x1bP$qm\x1b\\', '\x1bP1$r0;4:3;48;2;1;2;3m\x1b\\'],
  ['\x1bP+q544E;5463\x1b\\', '\x1bP0+r544E\x1b\\\x1bP0+r5463\x1b\\'],
])('with no terminal, %j is answered %j, however it is cut', (output, expected) => {
  fc.assert(
    fc.property(fc.array(fc.nat()), (places) => {
      const screen = new Screen(SIZE, 0);
      const queries = cutAt(Buffer.from(output), places).flatMap((piece) => screen.write(piece));
      screen.write(Buffer.from('\x1bc'));
      expect(queries.map((query) => screen.answer(query)).join('')).toBe(expected);
      expect([...tokenize(Buffer.from(expected), INPUT)].flatMap(replyIn)).toEqual(
        queries.flatMap(({ subjects }) => subjects),
      );
    }),
    { numRuns: 3 },
  );
});

test.each(
  [
    ['\x1b[21t', '\x1b]ltitle\x1b\\'],
    ['\x1b[?2;1;0S', '\x1b[?2;0;800;600S'],
    ['\x1b]17;?\x07', '\x1b]17;rgb:1/2/3\x07'],
    ['\x1b]21;cursor=?\x1b\\', '\x1b]21;cursor=rgb:1/2/3\x1b\\'],
    [`\x1b_Gi=1,s=9,v=9,a=q;${'A'.repeat(4096)}\x1b\\`, '\x1b_Gi=1;OK\x1b\\'],
    ['\x1b]99;i=1:p=?;\x1b\\', '\x1b]99;i=1:p=?;a=focus\x1b\\'],
    ['\x1b]1337;ReportCellSize\x07', '\x1b]1337;ReportCellSize=17;8\x1b\\'],
    ['\x1b[1;1;1;1;1;1*y', '\x1bP1!~0000\x1b\\'],
    ['\x1b[?15n', '\x1b[?13n'],
    ['\x1b[13t', '\x1b[3;0;0t'],
  ].map((row) => [row[0].slice(0, 24), ...row]),
)('%j goes to one terminal, and only its reply counts', (_, query, reply) => {
  const { answers, terminal, print, type } = keeper();
  const bystander = { cursor: 0, confirmed: 0 };
  print(query);
  expect([answers.nextHidden(terminal, 0), answers.nextHidden(bystander, 0).sequence.bytes]).toEqual([
    undefined,
    query,
  ]);
  expect([type(reply, bystander), answers.waiting, type(reply), answers.waiting]).toEqual(['', true, reply, false]);
});

test("the keeper answers for a terminal that stalls, and drops that terminal's late answer", () => {
  const { answers, terminal, print, type, leave } = keeper();
  print('\x1b]11;?\x07\x1b[6n\x1b[c');
  Object.assign(terminal, { cursor: 11, confirmed: 0 });
  expect(leave()).toBe('\x1b]11;rgb:0000/0000/0000\x07\x1b[1;1R\x1b[?1;2c');
  expect(answers.nextHidden(terminal, 11).sequence.start).toBe(11);
  expect(type('a\x1b[1;1Rb\x1b[1;2R')).toBe('ab\x1b[1;2R');
});

describe('a query that the terminal ignored is not answered when it leaves', () => {
  test.each([
    ['after it has answered a later one', '\x1b[6n\x1b[>q\x1b[c', '\x1b[?62c'],
    ['after its user has typed on', '\x1b[6n', ':q\r'],
    ['if terminals are free to ignore it', '\x1b[c\x1b]10;?\x07\x1b]11;?\x07', '\x1b[?62c'],
  ])('%s', (_, output, input) => {
    const { print, type, leave } = keeper();
    print(output);
    expect([type(input), leave()]).toEqual([input, '']);
  });

  test('but one that a program may wait for is', () => {
    const { print, leave } = keeper();
    print('\x1b]11;?\x07\x1b[c');
    expect(leave()).toBe('\x1b[?1;2c');
  });
});

test('with no terminal, the keeper says what the last one said', () => {
  const { print, type, askDetached } = keeper();
  print('\x1b]11;?\x07\x1b]4;1;?\x07\x1b[16t\x1b[?2027$p\x1b[?69$p');
  type('\x1b]11;rgb:ff/ff/f0\x07\x1b]4;1;rgb:aaaa/0000/0000\x07\x1b[6;20;10t\x1b[?2027;0$y\x1b[?69;2$y');
  print('\x1b]11;#000080\x07\x1b]11;?\x07');
  type('\x1b]11;rgb:0000/0000/8080\x07');
  print('\x1b]111\x07');
  expect(
    askDetached('\x1b]10;?;?\x07\x1b]4;1;?\x07\x1b[?996n\x1b[14t\x1b[?2027$p\x1b[?69$p').split('\x1b').slice(1),
  ).toEqual([
    ']10;rgb:0000/0000/0000\x07',
    ']11;rgb:ffff/ffff/f0f0\x07',
    ']4;1;rgb:aaaa/0000/0000\x07',
    '[?997;2n',
    '[4;120;120t',
    '[?2027;0$y',
    '[?69;2$y',
  ]);
});

test('the newest bells and notifications are kept until a terminal has had them', () => {
  const screen = new Screen(SIZE, 0);
  const alerts = new Alerts();
  screen.onSequence = (sequence) => alerts.watch(sequence);
  const notes = Array.from({ length: MAX_ALERTS.notification + 5 }, (_, index) => `\x1b]9;note ${index}\x1b\\`);
  screen.write(Buffer.from(`${notes.join('')}\x1b]9;4;1;5\x07\x1b]2;title\x07${'\x07'.repeat(1000)}`));
  expect(String(alerts.after(0))).toBe(notes.slice(5).join('') + '\x07'.repeat(MAX_ALERTS.bell));
  alerts.seenUpTo(notes.join('').length);
  expect(String(alerts.after(0))).toBe('\x07'.repeat(MAX_ALERTS.bell));
});
