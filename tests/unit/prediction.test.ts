import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Display } from '../../local/client/display';
import { MAX_UNJUDGED_KEYS } from '../../local/client/prediction/engine';
import { Predictor, wantsPredictions } from '../../local/client/prediction/predictor';
import { captureLines } from '../../src/screen/capture';
import { Emulator } from '../../src/screen/emulator';
import { paint } from '../../src/screen/paint';

const SIZE = { cols: 30, rows: 4 };
const [LEFT, RIGHT, BACKSPACE] = ['\x1b[D', '\x1b[C', '\x7f'];

/** A client whose host answers only when the test says so. */
function typist(start = '\x1b[?2004h$ ', roundTripMs = 100, early = []) {
  const terminal = new Emulator(SIZE, 100);
  const it = { terminal, written: '', checkpoints: [] };
  const display = new Display((data) => {
    it.written += data;
    terminal.feed(Buffer.from(data));
  }, SIZE);
  const stream = { roundTripMs, write: (frame) => it.checkpoints.push(Number(frame.readBigUInt64BE(5))) };
  const predictor = new Predictor('adaptive', display, () => stream);
  it.print = (text) => display.write(Buffer.from(text));
  it.type = (...keys) => {
    for (const key of keys) predictor.typed(Buffer.from(key).toString('latin1'));
  };
  /** The host has had so many more keys, and has printed this. */
  it.answer = (text, count = it.checkpoints.length) => {
    it.print(text);
    for (const number of it.checkpoints.splice(0, count).slice(-1)) predictor.reached(number);
  };
  it.row = () =>
    `${terminal.page.lines.get(terminal.page.ybase + terminal.page.y).translateToString(true)}@${terminal.page.x}`;
  predictor.begin();
  it.type(...early);
  it.answer(start);
  return it;
}

function confirmed(start) {
  const it = typist(start);
  it.type('e');
  it.answer('e');
  return it;
}

test.each([
  [['c', 'h'], '$ ech@5'],
  [['漢', 'c', LEFT, LEFT, 'x'], '$ ex漢c@4'],
  [['a', 'b', 'c', LEFT, LEFT, BACKSPACE, RIGHT], '$ ebc@4'],
  [[BACKSPACE, BACKSPACE, 'x'], '$  @2'],
  [['a', '\t', 'b'], '$ ea@4'],
  [['a', '\r', 'b'], '$ ea@4'],
  [[...'x'.repeat(40)], `$ e${'x'.repeat(25)}@28`],
])('once the host has echoed a key, %j shows as %j', (keys, row) => {
  const it = confirmed();
  it.type(...keys);
  expect(it.row().replace(/ +@/, '@')).toBe(row.replace(/ +@/, '@'));
});

test('keys that were typed before the keeper first answered do not cost the next one its prediction', () => {
  const it = typist(undefined, undefined, ['start\r']);
  it.answer('');
  it.type('e');
  it.answer('e');
  it.type('x');
  expect(it.row()).toBe('$ ex@4');
});

test('a suggestion is typed over and is no miss, and a prompt on the right stays', () => {
  const it = typist('\x1b[?2004h$ \x1b[20Gright\x1b[3G');
  it.type('e');
  it.answer('e\x1b[90mcho hi\x1b[m\x1b[4G');
  it.type('c');
  expect(it.row()).toBe('$ echo hi          right@4');
  it.answer('c');
  it.type('x');
  expect(it.row()).toBe('$ ecx              right@5');
});

test('a wrong prediction goes when it is judged, and later ones wait until the host is found again', () => {
  const it = confirmed();
  it.type('a', 'b');
  it.answer('', 1);
  it.type('c', 'd', 'f');
  expect(it.row()).toBe('$ e@3');
  it.answer('bcd', 3);
  expect(it.row()).toBe('$ ebcdf@7');
});

test.each([
  ['a keeper that answers no checkpoint', (it) => it.print('e')],
  ['a hidden cursor', (it) => it.answer('e\x1b[?25l')],
  [
    'more keys on their way than are kept',
    (it) => {
      it.answer('e');
      it.type(
        ...Array(MAX_UNJUDGED_KEYS / 2)
          .fill(['a', BACKSPACE])
          .flat(),
        'a',
      );
    },
  ],
])('with %s, nothing is predicted', (_, prepare) => {
  const it = typist();
  it.type('e');
  prepare(it);
  it.type('Z');
  expect(it.written).not.toContain('Z');
});

test.each([
  ['a line of output', '', [...'4;#13335;'], '#34135;'],
  ['a counter that is redrawn', 'copied 104', [...'pin105'], '\rcopied 105'],
  ['a prompt that comes late', '', [...'word: '], 'Code of the card: '],
])('%s that ends like the last keys by chance is no echo', (_, start, keys, output) => {
  const it = typist(start);
  for (const key of keys.slice(0, -1)) {
    it.type(key);
    it.answer('');
  }
  it.type(keys.at(-1), 'Z');
  it.answer(output, 1);
  it.type('Z');
  expect(it.written).not.toContain('Z');
});

test('a prompt that stands still is no echo of keys that spell its end', () => {
  const it = typist('');
  it.type('a');
  it.print('PIN: ');
  for (const key of '\x7fN: Z') {
    it.type(key);
    it.answer('', 1);
  }
  it.type('Z');
  expect(it.written).not.toContain('Z');
});

test('a password is never written, wherever the prompt falls among the keys', () => {
  const secret = fc.array(fc.constantFrom(...'ZQW*: ', BACKSPACE, LEFT), { minLength: 4, maxLength: 14 });
  const prompt = fc.constantFrom('', 'Password: ', 'Password:', '[sudo] password for e: ');
  fc.assert(
    fc.property(
      secret,
      prompt,
      fc.nat(8),
      fc.nat(4),
      fc.constantFrom('', '*'),
      fc.boolean(),
      (keys, text, early, lag, mask, echoesEarly) => {
        const it = confirmed();
        it.type('\r');
        it.written = '';
        // The terminal itself echoes what comes before the prompt. That is a y here, so it is not taken for a leak.
        const ahead = Array(early).fill('y');
        const echoes = ['\x1b[?2004l\r\n', ...ahead.map((key) => (echoesEarly ? key : '')), ...keys.map(() => mask)];
        echoes[early] += text;
        for (const key of [...ahead, ...keys]) {
          it.type(key);
          while (it.checkpoints.length > lag) it.answer(echoes.shift(), 1);
        }
        expect(it.written).not.toMatch(/[ZQW]/);
      },
    ),
    { numRuns: 200 },
  );
});

test('predictions leave no trace, whatever the host makes of the keys', () => {
  const key = fc.constantFrom(...'aab 漢é\u0301', LEFT, RIGHT, BACKSPACE, '\r');
  const noise = fc.constantFrom(
    ...Array(12).fill(''),
    '\r\nnews\r\n$ ',
    '\x1b[44m',
    '\x1b[K',
    ' \x1b[90mhint\x1b[m\x1b[5D',
    '\x1b[m',
  );
  const ECHO = { [LEFT]: '\b', [BACKSPACE]: '\b\x1b[P', '\r': '\r\n$ ' };
  let predicted = 0;
  fc.assert(
    fc.property(fc.array(fc.tuple(key, noise), { maxLength: 50, size: 'max' }), fc.nat(3), (steps, lag) => {
      const [it, plain] = [confirmed(), new Emulator(SIZE, 100)];
      const echoes = steps.map(([typed, more]) => (ECHO[typed] ?? typed) + more);
      plain.feed(Buffer.from(`\x1b[?2004h$ e${echoes.join('')}`));
      for (const [typed] of steps) {
        const before = it.written;
        it.type(typed);
        if (it.written !== before) predicted++;
        while (it.checkpoints.length > lag) it.answer(echoes.shift(), 1);
      }
      it.answer(echoes.join(''));
      expect([paint(it.terminal, 'screen').replace('\x1b[22;0t', ''), captureLines(it.terminal, true)]).toEqual([
        paint(plain, 'screen'),
        captureLines(plain, true),
      ]);
    }),
  );
  expect(predicted).toBeGreaterThan(200);
});

test('adaptive starts above 60 ms, stops at 40, and underlines above 160; on a fast link it sends nothing', () => {
  const wanted = (ms, predicting) => wantsPredictions('adaptive', ms, predicting);
  expect([wanted(60, false), wanted(61, false), wanted(41, true), wanted(40, true)]).toEqual([
    false,
    true,
    true,
    false,
  ]);
  const [slow, fast] = [typist(undefined, 200), typist(undefined, 1)];
  for (const it of [slow, fast]) {
    it.type('e');
    it.answer('e');
    it.type('x');
  }
  expect([captureLines(slow.terminal, true), fast.row(), fast.checkpoints]).toEqual([
    ['$ e\x1b[0;4mx\x1b[0m'],
    '$ e@3',
    [],
  ]);
});
