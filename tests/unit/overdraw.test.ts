import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Emulator } from '../../src/screen/emulator';
import { withoutOverdrawn } from '../../src/screen/overdraw';
import { paint } from '../../src/screen/paint';

const csi = (...bodies) => bodies.map((body) => `\x1b[${body}`);
const latin1 = (text) => Buffer.from(text).toString('latin1');

/** The picture after `before` and `output`, and how many bytes of the output had to be emulated for it. */
function pictures(before, output, size = { cols: 12, rows: 5 }) {
  return [false, true].map((skipping) => {
    const emulator = new Emulator(size, 50);
    emulator.feed(Buffer.from(latin1(before), 'latin1'));
    const parts = skipping ? withoutOverdrawn(Buffer.from(output), emulator) : [Buffer.from(output)];
    for (const part of parts) emulator.feed(part);
    return { picture: paint(emulator, 'history'), bytes: Buffer.concat(parts).length };
  });
}

const lines = (draw) => [1, 2, 3].map(draw).join('');

test.each([
  ['erasing first', (n) => `\x1b[3A${lines((line) => `\x1b[2K\x1b[32m${line}é█\x1b[0m${n}\r\n`)}`],
  ['erasing last', (n) => `\x1b[3F${lines((line) => `\r構築${line} ${n}\x1b[K\r\n`)}`],
  [
    'erasing upwards',
    (n) => `\x1b[?2026h${'\x1b[2K\x1b[1A'.repeat(3)}\x1b[2K\x1b[G${lines(() => `🙂 ${n}\r\n`)}\x1b[?2026l`,
  ],
  ['erasing below', (n) => `\x1b[?25l\x1b[3A\x1b[J${lines(() => `${n}\r\n`)}\x1b[?25h`],
  ['position', (n) => lines((line) => `\x1b[${line};1H${n}\x1b[K`)],
  ['a carriage return', (n) => `\r${n}%\x1b[K`],
])('of frames that are drawn by %s, only the last few are emulated', (_, frame) => {
  const output = Array.from({ length: 200 }, (_, n) => frame(200 - n)).join('');
  const [whole, skipped] = pictures('\r\n'.repeat(9), output);
  expect(skipped.picture).toBe(whole.picture);
  expect(skipped.bytes).toBeLessThan(whole.bytes / 20);
});

test('leaving overdrawn frames out never changes the picture', () => {
  const text = fc.constantFrom(
    'a',
    'bcd',
    'efghij',
    'é',
    '漢',
    '🙂',
    '\u0301',
    '❤\ufe0f',
    '1\ufe0f',
    '🇩🇪',
    '█',
    '\u200d',
  );
  const style = fc.constantFrom(
    ...csi('m', '0m', '31m', '44m', '1;4m', '4:3m', '39m', '?25l', '?25h', '?025l', '?2026h', '?2026l'),
  );
  const move = fc.constantFrom(
    '\r',
    '\r',
    '\r\n',
    '\n',
    ...csi('A', '2A', '9A', 'B', 'C', 'E', 'F', 'G', '5G', '99G', 'H', '2H', '3;1H', '2;4H', ';2H'),
  );
  const erase = fc.constantFrom(...csi('K', 'K', '2K', '0K', '1K', 'J', '3K'));
  const other = fc.constantFrom(
    '\t',
    '\b',
    '\x1b7',
    '\x1b8',
    '\x1bM',
    '\x1b(0',
    '\x1b]133;A\x07',
    'long enough to wrap',
    '\x7f',
    '\u009b',
    ...csi('2;4r', '4h', '20h', '?6h', '?7l', '?1049h', '2J', '3b', '2P', '1:2H'),
  );
  const some = (rare, maxLength) =>
    fc
      .array(
        fc.oneof(...[text, style, move, erase].map((arbitrary) => ({ arbitrary, weight: 30 })), {
          arbitrary: other,
          weight: rare,
        }),
        { maxLength, size: 'max' },
      )
      .map((parts) => parts.join(''));
  let shortened = 0;
  fc.assert(
    fc.property(some(30, 15), some(1, 20), some(1, 20), some(10, 4), (before, start, frame, end) => {
      const [whole, skipped] = pictures(before, `${start}${`\x1b[H${frame}`.repeat(3)}${end}`);
      expect(skipped.picture).toBe(whole.picture);
      if (skipped.bytes < whole.bytes) shortened++;
    }),
    { numRuns: 500 },
  );
  expect(shortened).toBeGreaterThan(25);
});
