import { Terminal } from '@xterm/headless';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Display } from '../../local/client/display';
import { Overlay } from '../../local/client/overlay';
import { Ring } from '../../remote/keeper/ring';
import { captureLines } from '../../src/screen/capture';
import { Emulator } from '../../src/screen/emulator';
import { MAX_LINKS } from '../../src/screen/links';
import { leave, paint } from '../../src/screen/paint';
import { Screen } from '../../src/screen/screen';
import { widthOf } from '../../src/text/width';
import { cutAt } from '../lab/wires';

const SIZE = { cols: 12, rows: 6 };
const csi = (...bodies) => bodies.map((body) => `\x1b[${body}`);
const TEXT = ['a', 'word', 'a longer stretch', '漢字', '😀', 'é', '\r\n', '\r\n', '\t'];
const PENS = csi(
  '0m',
  'm',
  '1m',
  '2m',
  '22m',
  '31m',
  '39m',
  '92m',
  '38;5;200m',
  '48;2;1;2;3m',
  '49m',
  '4:3m',
  '24m',
  '7m',
);
const MOVES = [
  ...csi('H', '3;5H', '6;12H', '2A', 'K', '2J', '2;5r', 'r', '?1049h', '?1049l'),
  ...csi('?69h\x1b[3;9s', '?69l', '?7l', '?7h', '4h', '4l', 'S', 'L'),
  '\x1b8',
  '\x1b7',
  '\x1b(0',
  '\x1b(B',
];
const MODE_NAMES = ['4', '20', '?1', '?6', '?7', '?25', '?66', '?69', '?1002', '?1006', '?2004', '?2027', '?2048'];
const MODES = [
  ...csi('?2027h', '?2048h', '?1h', '?25l', '?1002h', '?1006h', '?2004h', '>5u', '<u', '=3;1u', '>4;2m', '4 q'),
  '\x1b=',
  '\x1b]2;title\x07',
  '\x1b]11;#102030\x1b\\',
];
const output = (pieces, maxLength = 40) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((parts) => Buffer.from(parts.join('')));
const anyOutput = output([...TEXT, ...TEXT, ...PENS, ...MOVES, ...MODES]);

function emulatorAfter(...outputs) {
  const emulator = new Emulator(SIZE, 20);
  for (const bytes of outputs) emulator.feed(Buffer.from(bytes));
  return emulator;
}

/** What is seen and what the next character would do, read straight from the cells. */
function stateOf(emulator) {
  const { page, extras, pen } = emulator;
  const cell = (row, x) =>
    row.getString(x).trim()
      ? [row.getString(x), row.getFg(x), row.getBg(x) & ~0x10000000]
      : row.getWidth(x) && row.getBg(x) & 0x3ffffff;
  const cells = Array.from({ length: SIZE.rows }, (_, y) =>
    Array.from({ length: SIZE.cols }, (_, x) => cell(page.lines.get(page.ybase + y), x)),
  );
  const { onAlternateScreen, keyboardFlags, margins } = emulator;
  const modes = MODE_NAMES.filter((name) => emulator.modes.has(name));
  return {
    ...{ cells, modes, onAlternateScreen, keyboardFlags, charsets: emulator.cursor.charsets },
    cursor: [
      page.x,
      page.y,
      page.scrollTop,
      page.scrollBottom,
      margins.left,
      margins.right,
      pen.fg,
      pen.bg & ~0x10000000,
    ],
    extras: [[...extras.colours.changed], extras.modifyOtherKeys, extras.cursorShape, extras.titles.window],
  };
}

test('a painting taken at any byte, followed by the rest of the stream, gives the same screen', () => {
  fc.assert(
    fc.property(anyOutput, output([...TEXT, ...PENS, ...MODES], 5), fc.nat(), (before, after, place) => {
      const all = Buffer.concat([before, after]);
      const cut = before.length + (place % (after.length + 1));
      const screen = new Screen(SIZE, 20);
      screen.write(all.subarray(0, cut));
      const painted = emulatorAfter(
        paint(screen.emulator, 'history'),
        Buffer.concat([screen.unfinished, all.subarray(cut)]),
      );
      expect(stateOf(painted)).toEqual(stateOf(emulatorAfter(all)));
    }),
    { numRuns: 500 },
  );
});

test('history comes back line for line, with its links', () => {
  const original = emulatorAfter(
    `\x1b]8;;http://localhost/\x1b\\link\x1b]8;;\x1b\\\r\n${'a line that wraps 漢字\r\n'.repeat(8)}`,
  );
  const lines = captureLines(emulatorAfter(paint(original, 'history')), true);
  expect(lines).toEqual(captureLines(original, true));
  expect([lines.length, lines[0].includes('8;;http://localhost/')]).toEqual([9, true]);
});

test('only the newest links are kept', () => {
  const link = (uri) => `\x1b]8;;${uri}\x1b\\x\x1b]8;;\x1b\\`;
  const emulator = emulatorAfter(`${link('old')}\r\n${`${link('new')}\r`.repeat(MAX_LINKS)}`);
  expect(captureLines(emulator, true).map((line) => /8;;(\w+)/.exec(line)?.[1])).toEqual([undefined, 'new']);
});

test('a link that is too long comes back as text, and only nine titles are saved', () => {
  const emulator = emulatorAfter(`\x1b]8;;${'u'.repeat(8193)}\x07x${'\x1b[22t'.repeat(12)}`);
  expect([captureLines(emulator, true), paint(emulator, 'screen').match(/22;0t/g).length]).toEqual([['x'], 9]);
});

test('long history is whole and in order through a resize, bounded, and gone after a clear', () => {
  const emulator = new Emulator(SIZE, 3000);
  const lines = (from, count) => Array.from({ length: count }, (_, index) => `line number ${from + index}`);
  const print = (some) => emulator.feed(Buffer.from(`${some.join('\r\n')}\r\n`));
  print(lines(0, 601));
  emulator.resize({ cols: 5, rows: 3 });
  print(lines(601, 50));
  emulator.resize({ cols: 40, rows: 9 });
  expect(captureLines(emulator)).toEqual(lines(0, 651));
  print(lines(651, 9349));
  expect(captureLines(emulator)).toEqual(lines(6992, 3008));
  emulator.feed(Buffer.from('\x1b[3J'));
  expect(captureLines(emulator)).toEqual(lines(9992, 8));
});

test('skipping output that scrolls away changes nothing that is left', () => {
  const flood = output([...TEXT, '\r\n', '\r\n', '\r\n', '\n', ...PENS, ...csi('K')], 400);
  fc.assert(
    fc.property(anyOutput, anyOutput, anyOutput, flood, (start, middle, end, plain) => {
      const screen = new Screen(SIZE, 20);
      const stretch = Array.from({ length: 3 }, () => Buffer.concat([plain, Buffer.alloc(2048)]));
      const pieces = [start, ...stretch, middle, ...stretch, end];
      for (const piece of pieces) screen.write(piece);
      const whole = emulatorAfter(...pieces);
      expect([stateOf(screen.emulator), captureLines(screen.emulator, true)]).toEqual([
        stateOf(whole),
        captureLines(whole, true),
      ]);
    }),
  );
});

test('skipping changes nothing through resizes either, whenever someone looks', () => {
  const size = fc.record({ cols: fc.integer({ min: 8, max: 30 }), rows: fc.integer({ min: 2, max: 40 }) });
  const step = fc.oneof(size, fc.integer({ min: 1, max: 600 }), fc.constantFrom('look', '\x1b[H'));
  fc.assert(
    fc.property(fc.constantFrom(0, 20), fc.array(step, { maxLength: 14, size: 'max' }), (history, steps) => {
      const [screen, whole] = [new Screen(SIZE, history), new Emulator(SIZE, history)];
      const write = (text) => {
        screen.write(Buffer.from(text));
        whole.feed(Buffer.from(text));
      };
      let line = 0;
      for (const next of steps) {
        if (next === 'look') screen.catchUp();
        else if (typeof next === 'object') for (const model of [screen, whole]) model.resize(next);
        else write(typeof next === 'string' ? next : Array.from({ length: next }, () => `${line++}\r\n`).join(''));
      }
      expect(captureLines(screen.emulator, true)).toEqual(captureLines(whole, true));
    }),
    { numRuns: 300 },
  );
});

test.each(['\x1b[2;4r', '\x1b[2;\r4r', '\x1b[?69h\x1b[2;5s'])('a flood after %j is not skipped', (margins) => {
  const flood = Array.from({ length: 900 }, (_, index) => `${'-'.repeat(index < 3 ? 9 : 0)}${index}\r\n`).join('');
  const pieces = [`${margins}\x1b[${SIZE.rows}H`, flood].map((text) => Buffer.from(text));
  const screen = new Screen(SIZE, 20);
  for (const piece of pieces) screen.write(piece);
  expect(captureLines(screen.emulator, true)).toEqual(captureLines(emulatorAfter(...pieces), true));
});

test('a line longer than the queue is fed in steps that cut no character or colour', () => {
  const line = Buffer.from(Array.from({ length: 40_000 }, (_, index) => `\x1b[3${index % 8}m構é${index}`).join(''));
  const screen = new Screen(SIZE, 20);
  screen.write(line);
  screen.digest();
  expect(captureLines(screen.emulator, true)).toEqual(captureLines(emulatorAfter(line), true));
});

test('lines laid over the screen at any byte leave no trace', () => {
  fc.assert(
    fc.property(anyOutput, fc.nat(), fc.nat(), (bytes, ...places) => {
      const terminal = new Emulator(SIZE, 20);
      const display = new Display((data) => terminal.feed(Buffer.from(data)), SIZE);
      cutAt(bytes, places).forEach((piece, index) => {
        display.write(piece);
        display.setLayers({ notices: index === 0 ? new Overlay(['a status that wraps']) : undefined });
      });
      display.setLayers({ notices: undefined });
      expect(stateOf(terminal)).toEqual(stateOf(emulatorAfter(bytes)));
    }),
    { numRuns: 300 },
  );
});

test('leaving undoes every mode', () => {
  fc.assert(
    fc.property(anyOutput, (bytes) => {
      const emulator = emulatorAfter(bytes);
      emulator.feed(Buffer.from(leave(emulator)));
      const modesOf = ({ cells, cursor, extras, ...modes }) => [modes, cursor.slice(2), extras.slice(0, -1)];
      expect(modesOf(stateOf(emulator))).toEqual(modesOf(stateOf(emulatorAfter())));
    }),
  );
});

test('no output, however wild or long, breaks the model or piles up in it', () => {
  const screen = new Screen(SIZE, 20);
  const wild = fc.oneof(
    fc.uint8Array(),
    fc
      .constantFrom(...csi('2147483647b', '999999999S', '999999999L'), `\x1b]52;c;${'A'.repeat(20_000)}`, '\x1bP')
      .map((text) => Buffer.from(text)),
  );
  fc.assert(
    fc.property(wild, (bytes) => {
      screen.write(Buffer.from(bytes));
      screen.digest();
      expect(paint(screen.emulator, 'history').length + screen.unfinished.length).toBeLessThan(20_000);
    }),
  );
});

test('the ring holds exactly the newest bytes', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 40 }), fc.array(fc.uint8Array({ maxLength: 60 })), (capacity, writes) => {
      const ring = new Ring(capacity);
      for (const bytes of writes) ring.append(Buffer.from(bytes));
      const all = Buffer.concat(writes);
      expect([ring.end, ring.slice(ring.start, ring.end)]).toEqual([all.length, all.subarray(-capacity)]);
    }),
  );
});

function sized(cols, rows, text, history = 1000) {
  const screen = new Screen({ cols, rows }, history);
  screen.write(Buffer.from(text));
  return screen.emulator;
}

test.each([
  ['38:2:235:219:178', '38;2;235;219;178'],
  ['48:2::1:2:3;1', '1;48;2;1;2;3'],
  ['48:2:0:1:2:3', '48;2;1;2;3'],
  ['4:3;58:2:1:2:3;38:5:9', '4:3;58;2;1;2;3;38;5;9'],
  ['6', '5'],
])('the pen %s is painted as %s', (sent, painted) => {
  expect(captureLines(emulatorAfter(`\x1b[${sent}mx`), true)).toEqual([`\x1b[0;${painted}mx\x1b[0m`]);
});

test.each([
  ['👩‍💻', 2],
  ['👨‍👩‍👧‍👦', 2],
  ['👍🏽', 2],
  ['🇳🇴🇸🇪', 4],
  ['❤️', 2],
  ['❤', 1],
  ['1️⃣', 2],
  ['🫠🫩', 4],
  ['🏳️‍🌈', 2],
  ['e\u0301\u0323', 1],
  ['\u1112\u1161\u11ab', 2],
  ['a\u200db', 2],
])('%s takes %i cells, in the model and in a table', (text, cells) => {
  expect([emulatorAfter(text).page.x, widthOf(text), captureLines(emulatorAfter(text))]).toEqual([
    cells,
    cells,
    [text],
  ]);
});

test('a mark joins its letter across a change of colour, and a cell holds only so many', () => {
  expect(emulatorAfter('e\x1b[31m\u0301').page.x).toBe(1);
  expect(captureLines(emulatorAfter(`e${'\u0301'.repeat(10_000)}`))[0].length).toBe(64);
});

test('a painting keeps rows and columns in a terminal that has other widths', () => {
  const rows = ['|👩‍💻 code   |', '|❤️ 🫠 love|', '1234567890👩‍💻', '👍🏽 wraps on', '1234567890🫠', 'end'];
  const original = emulatorAfter(`${rows.slice(0, 3).join('\r\n')}${rows[3]}\r\n${rows[4]}${rows[5]}`);
  // With its built-in tables, xterm.js has every emoji narrow and joins none.
  const terminal = new Terminal({ ...SIZE, allowProposedApi: true });
  terminal._core._inputHandler.parse(Buffer.from(paint(original, 'history')));
  const { active } = terminal.buffer;
  const letters = (cellAt) =>
    Array.from({ length: SIZE.rows }, (_, y) =>
      Array.from({ length: SIZE.cols }, (_, x) => /^[!-~]$/.exec(cellAt(x, y))?.[0] ?? ' ').join(''),
    );
  expect([active.baseY, letters((x, y) => active.getLine(y).getCell(x).getChars())]).toEqual([
    0,
    letters((x, y) => original.page.lines.get(y).getString(x)),
  ]);
});

test("any change of size keeps all text, the cursor's line too, and the cursor after it", () => {
  const size = fc.record({ cols: fc.integer({ min: 2, max: 30 }), rows: fc.integer({ min: 1, max: 8 }) });
  const text = output(['word', 'a longer stretch', '漢字', '👩‍💻', 'e\u0301', '\x1b[31m', '\r\n'], 25);
  fc.assert(
    fc.property(text, fc.array(size, { maxLength: 4 }), fc.boolean(), (bytes, sizes, underAlternate) => {
      const emulator = sized(12, 6, `${bytes}? ${underAlternate ? '\x1b[?1049h' : ''}`);
      for (const next of sizes) emulator.resize(next);
      emulator.feed(Buffer.from(underAlternate ? '\x1b[?1049ly' : 'y'));
      expect(captureLines(emulator)).toEqual(`${bytes}? y`.replaceAll('\x1b[31m', '').split('\r\n'));
    }),
    { numRuns: 300 },
  );
});

test.each([
  ['a line feed', '\x1b[3;2H\n', ['aghid', 'fkllj', 'k   m']],
  ['a reverse index', '\x1b[1;2H\x1bM', ['a   d', 'fbccj', 'kghim']],
  ['deleted lines', '\x1b[2;3H\x1b[M', ['abccd', 'fkllj', 'k   m']],
  ['inserted characters', '\x1b[1;2H\x1b[2@', ['a  bd', 'fghij', 'kkllm']],
  ['wrapping text', '\x1b[2;3H12345\r6', ['abccd', 'fg12j', 'k645m']],
  ['text that wraps from beyond them', '\x1b[1;5H123', ['abcc1', 'f23ij', 'kkllm']],
  ['a back index', '\x1b[1;3H\x1b6\x1b6', ['a bcd', 'f ghj', 'k klm']],
  ['origin mode', '\x1b[?6h\x1b[2;2H1\x1b[9C2', ['abccd', 'fg12j', 'kkllm']],
  ['nothing, once they are off', '\x1b[?69l\x1b[1;1H\x1b[M', ['fghij', 'kkllm']],
  ['no rectangle', '\x1b[1;1;2;2;1;2;4$v\x1b[42;1;1;1;2$x\x1b[3;1;3;2$z', ['**ccd', 'fghab', '  lfg']],
])('left and right margins confine %s', (_, sent, rows) => {
  expect(captureLines(sized(5, 3, `abccd\r\nfghij\r\nkkllm\x1b[?69h\x1b[2;4s${sent}`))).toEqual(rows);
});

test("a shell's marks stay with their text through history, the archive and a resize, and are no part of a capture", () => {
  const mark = (body) => `\x1b]133;${body}\x1b\\`;
  const command = `${mark('A')}$ ${mark('B')}a command\r\n${mark('C')}output\r\n${mark('D;0')}`;
  const emulator = sized(20, 6, `\x1b]7;file://host/src\x07${command.repeat(400)}${mark('A')}$ `, 2000);
  emulator.resize({ cols: 7, rows: 6 });
  const painting = paint(emulator, 'history').replaceAll('\x1b[K', '');
  expect(painting).toContain(`${command.repeat(400)}${mark('A')}$ `);
  expect(painting).toContain('\x1b]7;file://host/src\x1b\\');
  expect(captureLines(emulator, true).join('\n')).toBe(`${'$ a command\noutput\n'.repeat(400)}$ `);
  emulator.feed(Buffer.from('\x1b[2J\x1b[3J'));
  expect(paint(emulator, 'history')).not.toContain(']133');
});

test("the user's title comes back, whatever the session saves and restores", () => {
  const steps = output([...csi('22t', '22;0;0t', '22;2t', '22;1t', '23t', '23;2t', '23;1t'), '\x1b]0;remote\x07'], 30);
  fc.assert(
    fc.property(steps, fc.boolean(), (bytes, painted) => {
      const terminal = new Terminal({ allowProposedApi: true, windowOptions: { pushTitle: true, popTitle: true } });
      const put = (data) => terminal._core._inputHandler.parse(Buffer.from(data));
      put('\x1b]0;mine\x07');
      const display = new Display(put, SIZE);
      display.write(painted ? Buffer.from(paint(emulatorAfter(bytes), 'screen')) : bytes);
      display.close();
      expect(terminal._core._inputHandler._windowTitle).toBe('mine');
    }),
  );
});

test.each([
  ['a clipboard', `\x1b]52;c;${'A'.repeat(100_000)}\x07`],
  ['an image', `\x1bPq${'~'.repeat(100_000)}\x1b\\`],
  ['an image wrapped for tmux', `\x1bPtmux;\x1b\x1b_Ga=T;${'A'.repeat(100_000)}\x1b\x1b\\\x1b\\`],
])('a layer drawn in the middle of %s does not cut it', (_, sequence) => {
  let written = '';
  const display = new Display((data) => {
    written += data;
  }, SIZE);
  display.write(Buffer.from(sequence.slice(0, 50_000)));
  display.setLayers({ notices: new Overlay(['outage']) });
  expect(written).toContain('outage');
  display.write(Buffer.from(sequence.slice(50_000)));
  expect(written.includes(sequence)).toBe(true);
});
