// Generated terminal output.
import fc from 'fast-check';
import { Emulator } from '../../src/screen/emulator';

const latin1 = (parts) => Buffer.from(parts.join(''), 'latin1');

/** Fragments of sequences, and what terminals skip or stop at, in any order. */
export const fragments = fc
  .array(
    fc.constantFrom(
      ...['\x1b', '\x1b', '\x1b]', '\x1b]', '\x1b[', '\x1bP', '\x1b_', '\x1bk', '\x1b\\', '\x1bO', '\x1b(', ']', '['],
      ...['\x07', '\x07', '\x18', '\x1a', '\x00', '\x01', '\n', '\x0e', '\x7f', '\xff', '\xe6\xbc', '\xa2'],
      ...['\xc2', '\x9d', '\xc2\x9d', '\xc2\x9b', '\xc2\x9c', '\xc2\x80', '\xc2\x90'],
      ...['0', '5', '2', '52', '52;', ';', 'c;', '?', 'aGk=', 'm', 'H', 'B', 'G', '6n', 'c', '?25l', 'text', 'tmux;'],
      ...['\x1b]52;c;aGk=\x07', '\x1b]52;c;?\x07', '\x1b[6n', '\x1b[31m', '\x1b]8;;a', '\x1b]8;;a\x1b\\'],
    ),
    { maxLength: 30, size: 'max' },
  )
  .map(latin1);

/** A use of the clipboard, with noise and whole forbidden sequences put in anywhere. */
export const disguisedClipboardUse = fc
  .tuple(
    fc.constantFrom('\x1b]', '\x1b]', '\xc2\x9d', '\x1b]00'),
    fc.constantFrom('52;c;', '52;;', '52c;', '4294967348;c;'),
    fc.constantFrom('ZXZpbA==', '?'),
    fc.constantFrom('\x07', '\x1b\\', '\xc2\x9c', '\x18', '\x1b[m'),
    fc.array(
      fc.tuple(
        fc.nat(),
        fc.constantFrom(
          ...['\x00', '\x01', '\n', '\x7f', '\xff', '\xef\xbb\xbf', '\xc2\x80', '\xc2\x9b', '\xc2\x9d', '\x1b', '\x18'],
          ...['\x1b]52;c;\x07', '\x1b]52;c;?\x1b\\', '\xc2\x9d52;c;?\x07', '\x1b%@', '\x1b[23t', '\x1b[6n', '\x07'],
        ),
      ),
      { maxLength: 3 },
    ),
  )
  .map(([opening, number, data, end, noise]) => {
    const parts = [...(opening + number + data + end)];
    for (const [place, bytes] of noise) parts.splice(place % (opening.length + number.length + 2), 0, bytes);
    return latin1(parts);
  });

const oneOf = (...choices) => fc.constantFrom(...choices);
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => all.join(''));
const count = oneOf('', '', '0', '1', '2', '3', '5', '7', '13', '14', '99');
const place = oneOf('', '1', '2', '3', '5', '6', '13', '14', '99');
const SGR = `0 1 2 3 4 5 6 7 8 9 21 22 23 24 25 27 28 29 31 39 42 49 53 55 93 104 38;5;200 48;5;17 38;2;1;2;3 38:2:4:5:6
  48:2:10:11:12 48:2::7:8:9 38:5:99 4:3 4:0 58:2:1:2:3 58;5;9 59 1;38:2:235:219:178;4`.split(/\s+/);
const STEP = fc.oneof(
  {
    weight: 5,
    arbitrary: oneOf('a', 'word', 'abcdefghijklmn', 'a longer stretch of it', '漢字', 'e\u0301', 'lqk', '😀'),
  },
  { weight: 2, arbitrary: oneOf('\r\n', '\r\n', '\n', '\r', '\t', '\b', '\v', '\f', '\x0e', '\x0f') },
  { weight: 3, arbitrary: joined('\x1b[', count, oneOf(...'ABCDEFGPSTXZ`d')) },
  joined('\r\x1b[', count, oneOf(...'LM')),
  joined('\x1b[', oneOf('1', '2', '5'), 'G\x1b[', oneOf('', '1', '3'), '@'),
  joined('\rz\x1b[', oneOf('', '2', '5'), 'b'),
  joined('\x1b[', place, ';', place, oneOf(...'HHfr')),
  joined('\x1b[', oneOf('', '0', '1', '2'), oneOf(...'JK')),
  joined('\x1b', oneOf(...'78DEMH=>', '(0', '(B', ')0', '#8', '[s', '[u', '[g', '[3g')),
  joined(
    '\x1b[',
    oneOf('4', '?1', '?3', '?6', '?7', '?25', '?1049', '?1000', '?1002', '?1003', '?1006'),
    oneOf(...'hl'),
  ),
  { weight: 3, arbitrary: joined('\x1b[', oneOf(...SGR), 'm') },
);

/** Text and control functions from xterm's ctlseqs, kept out of the corners where tmux differs from xterm. */
export function controlFunctions(size, maxLength) {
  return fc.array(STEP, { minLength: maxLength / 2, maxLength, size: 'max' }).map((steps) => {
    const emulator = new Emulator(size, 0);
    const agreed = (step) => {
      const { page, modes, onAlternateScreen } = emulator;
      const prints = /^[^\x00-\x1f]/.test(step);
      // tmux has one saved cursor for both screens, and another for changing between them.
      if (/^\x1b(?:[78]|\[[su])$/.test(step) && steps.some((other) => other.includes('1049'))) return '';
      if (step.includes('1049') && (modes.has('?6') || step.endsWith('l') !== onAlternateScreen)) return '';
      if (step.includes('1049')) return `\x1b(B\x1b)B\x0f\r${step}`;
      // It keeps half a wide character, goes back over a wrap, and moves lines outside the scroll region.
      const wide = /[漢字😀]/u.test(page.lines.get(page.ybase + page.y).translateToString(true));
      const outside = page.y < page.scrollTop || page.y > page.scrollBottom;
      if ((wide && /[@PX]$/.test(step)) || (step === '\b' && page.x % size.cols === 0)) return '';
      if (outside && /\[\d*[LM]$/.test(step)) return '';
      // With origin mode on, tmux lets a new region leave the cursor outside it.
      if (step.endsWith('r') && !prints) return `${step}\x1b[H`;
      // It treats the last column in its own way while wrapping is off or about to happen, and so it does insertion.
      if (prints && (!modes.has('?7') || modes.has('4'))) return `\r${step.slice(0, 4)}`;
      return page.x >= size.cols && !prints && !step.endsWith('m') ? `\r${step}` : step;
    };
    return steps
      .map((step) => {
        const bytes = agreed(step);
        emulator.feed(Buffer.from(bytes));
        return bytes;
      })
      .join('');
  });
}
