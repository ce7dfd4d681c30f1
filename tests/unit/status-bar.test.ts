import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Attention } from '../../local/board/attention';
import { Display } from '../../local/client/display';
import { withSessionSize } from '../../local/client/reserved-row';
import { barLayer, barText } from '../../local/client/status-bar';
import { captureLines } from '../../src/screen/capture';
import { Emulator } from '../../src/screen/emulator';
import { widthOf } from '../../src/text/width';
import { cutAt } from '../lab/wires';

const FACTS = { name: 'BAR', link: '', attention: 0 };

test('a session cannot reach the bar, and its screen and history are as in a window one row lower', () => {
  const csi = '99;99H 6;2H 99d 9B 9e 9E r 2;3r 1;99r 3;5r 5;9r J 2J L 3M S T ?1049h ?1049l ?6h ?6l !p ?3l'.split(' ');
  const piece = fc.constantFrom(
    '\r\n',
    '\r\n',
    '\n',
    'text',
    'text that wraps',
    '\x1bD',
    '\x1bE',
    '\x1bM',
    '\x1b#8',
    '\x1bc',
    ...csi.map((body) => `\x1b[${body}`),
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 25, size: 'max' }), fc.array(fc.nat()), (pieces, places) => {
      const output = Buffer.from(pieces.join(''));
      const [terminal, lower] = [new Emulator({ cols: 12, rows: 6 }, 100), new Emulator({ cols: 12, rows: 5 }, 100)];
      const display = new Display((data) => terminal.feed(Buffer.from(data)), { cols: 12, rows: 6 }, [], {
        statusBar: true,
      });
      display.setLayers({ status: barLayer(FACTS) });
      for (const part of cutAt(output, places)) display.write(part);
      lower.feed(output);
      const rows = ({ page }, count) =>
        Array.from({ length: count }, (_, y) =>
          page.lines
            .get(page.ybase + y)
            .translateToString(true)
            .trimEnd(),
        );
      expect([rows(terminal, 6), terminal.page.x, terminal.page.y]).toEqual([
        [...rows(lower, 5), ' BAR'],
        lower.page.x,
        lower.page.y,
      ]);
      display.close();
      expect([captureLines(terminal).join().includes('BAR'), terminal.hasScrollRegion()]).toEqual([false, false]);
    }),
    { numRuns: 150 },
  );
});

test("the terminal's reports agree with the session's size", () => {
  expect(withSessionSize('\x1b[8;24;80t\x1b[4;480;800t\x1b[6;20;10t\x1b[24;3R\x1b[I', { cols: 80, rows: 24 })).toBe(
    '\x1b[8;23;80t\x1b[4;460;800t\x1b[6;20;10t\x1b[23;3R\x1b[I',
  );
});

test('the bar fits any width, and what it quotes stays text', () => {
  const facts = {
    name: `devbox:${'漢'.repeat(20)}`,
    state: 'idle 3m',
    message: 'a\x1b[2J',
    link: '152 ms',
    attention: 2,
  };
  for (let cols = 1; cols < 120; cols++) expect(widthOf(barText(facts, cols))).toBeLessThan(cols);
  expect([120, 50, 30].map((cols) => barText(facts, cols).replace(/漢+/, '漢'))).toEqual([
    ' devbox:漢 │ idle 3m │ 152 ms │ 2 want attention │ a\\x1b[2J',
    ' devbox:漢… │ 152 ms │ 2 want attention',
    ' devbox:漢… │ 152 ms │ 2!',
  ]);
});

test('a session wants attention from going idle until it is looked at or busy again', () => {
  const attention = new Attention();
  const countAfter = (state, clients = 0) => {
    attention.update('devbox', [{ id: 'other', alive: true, state, clients, attention: false, report: null }]);
    return attention.countBesides('own');
  };
  const counts = [['idle'], ['active'], ['idle'], ['idle'], ['idle', 1], ['idle'], ['active'], ['idle'], ['active']];
  expect(counts.map((step) => countAfter(...step))).toEqual([0, 0, 1, 1, 0, 0, 0, 1, 0]);
});
