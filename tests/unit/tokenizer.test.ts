import { Terminal } from '@xterm/headless';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Display } from '../../local/client/display';
import { clipboardGuard } from '../../local/client/guard';
import { withoutEffects } from '../../src/screen/effects';
import { bytesOf, Filter } from '../../src/screen/filter';
import { EVERY_SEQUENCE, INPUT, OUTPUT } from '../../src/screen/grammar';
import { withoutInputModes } from '../../src/screen/modes';
import { MAX_SEQUENCE_BYTES, Tokenizer, tokenize } from '../../src/screen/tokenizer';
import { disguisedClipboardUse, fragments } from '../lab/sequences';
import { cutAt } from '../lab/wires';

const GRAMMARS = { OUTPUT, EVERY_SEQUENCE, INPUT };
const SIZE = { cols: 80, rows: 24 };
const bytes = (text) => Buffer.from(text, 'latin1');
const places = fc.array(fc.nat(), { maxLength: 40 });

function tokensOf(pieces, grammar, maxBytes) {
  const tokenizer = new Tokenizer(grammar, maxBytes);
  const tokens = [];
  for (const token of [...pieces.flatMap((piece) => tokenizer.read(piece)), ...tokenizer.flush()]) {
    const last = tokens.at(-1);
    if (token.kind !== 'text' || last?.kind !== 'text') tokens.push(token);
    else Object.assign(last, { bytes: last.bytes + token.bytes, end: token.end, plain: last.plain && token.plain });
  }
  return tokens;
}

describe.each(Object.keys(GRAMMARS))('with the grammar %s', (name) => {
  const grammar = GRAMMARS[name];

  test('any cut of the input gives the same tokens, and they are the input', () => {
    fc.assert(
      fc.property(fragments, places, (input, cuts) => {
        const whole = tokensOf([input], grammar);
        expect(bytesOf(whole)).toEqual(input);
        expect(tokensOf(cutAt(input, cuts), grammar)).toEqual(whole);
        const singleBytes = [...input].map((byte) => Buffer.of(byte));
        expect(tokensOf(singleBytes, grammar)).toEqual(whole);
      }),
      { numRuns: 1000 },
    );
  });

  test('each byte is searched a few times at most, however often a pattern repeats', () => {
    fc.assert(
      fc.property(fragments, fragments, fc.integer({ min: 1, max: 500 }), (start, unit, pieceBytes) => {
        const input = Buffer.concat([start, ...Array(100).fill(unit.subarray(0, 12))]);
        const tokenizer = new Tokenizer(grammar);
        const { exec } = RegExp.prototype;
        let searched = 0;
        RegExp.prototype.exec = function (text) {
          const from = this.global || this.sticky ? this.lastIndex : 0;
          const match = exec.call(this, text);
          const end = match ? match.index + match[0].length : this.sticky ? from : text.length;
          // A run gives up within the sequence after its last.
          const lookedTo = this.sticky ? text.indexOf('\x1b', text.indexOf('\x1b', end) + 1) : end;
          searched += (lookedTo < end ? text.length : lookedTo) - from;
          return match;
        };
        try {
          for (let at = 0; at < input.length; at += pieceBytes) tokenizer.read(input.subarray(at, at + pieceBytes));
        } finally {
          RegExp.prototype.exec = exec;
        }
        expect(searched).toBeLessThanOrEqual(10 * input.length);
      }),
    );
  });
});

// In quadratic time, any of these would take hours.
test.each([
  ['\x1b]', '1'],
  ['\x1b]', '0'],
  ['\x1b]52;c;', 'A'],
  ['\x1b]99;', ':'],
  ['\x1b]22;', '='],
  ['\x1b[', '1'],
  ['\x1b[?', '0'],
  ['\x1b[', '1;'],
  ['\x1b', '\x01'],
  ['\x1b_G', ','],
  ['\x1bP+q', 'a'],
])('%j and megabytes of %j pass every reader, and only their start is kept', (start, unit) => {
  const input = bytes(`${start}${unit.repeat(2_000_000)}m\x07after`);
  const pieces = cutAt(
    input,
    Array.from({ length: 500 }, (_, index) => index * 4000),
  );
  const [first] = tokensOf(pieces, OUTPUT);
  expect([first.bytes.length, first.end > 2_000_000]).toEqual([MAX_SEQUENCE_BYTES, true]);
  expect(String(withoutEffects(input).subarray(-5))).toBe('after');
  expect(String(shown(pieces, [clipboardGuard({ on: true, admit: () => true }), withoutInputModes]).subarray(-5))).toBe(
    'after',
  );
});

test.each([
  ['\x1b[?1\x01;2\nh', 'csi', '?1;2h', 'complete'],
  ['\x1b\x00]2;a\x01b\x1b\\', 'osc', '2;ab', 'complete'],
  ['\xc2\x9d2;a\xc2\x9c', 'osc', '2;a', 'complete'],
  ['\x1b]2;a\x18', 'osc', '2;a', 'cancelled'],
  ['\x1bP$qm\x1b[c', 'dcs', '$qm', 'interrupted'],
  ['\x1b)0', 'esc', ')0', 'complete'],
  ['\x1bkname\x1b\\', 'name', 'name', 'complete'],
  ['\xc2\x9d and text that was encoded twice', 'osc', '', 'interrupted'],
])('%j begins with a token %s with the body %j, %s', (input, kind, body, ending) => {
  expect([...tokenize(bytes(input), OUTPUT)][0]).toMatchObject({ kind, body, ending });
});

function shown(pieces, rules, maxBytes) {
  const written = [];
  const display = new Display((data) => written.push(Buffer.from(data)), SIZE, rules, { maxSequenceBytes: maxBytes });
  written.length = 0;
  for (const piece of pieces) display.write(piece);
  return Buffer.concat(written);
}

/** What xterm.js, with a parser of its own, does about these bytes besides drawing. */
const effectsOf = (() => {
  const terminal = new Terminal({ allowProposedApi: true, logLevel: 'off' });
  let effects = [];
  terminal.parser.registerOscHandler(52, (data) => effects.push(data.includes('?') ? 'read' : 'write') > 0);
  terminal.onData(() => effects.push('reply'));
  terminal.onBell(() => effects.push('bell'));
  return (output) => {
    effects = [];
    terminal._core._inputHandler.parse(Buffer.concat([output, bytes('\x1b\\')]));
    return effects;
  };
})();

describe('what a filter lets through, as another parser reads it,', () => {
  const hostile = fc.oneof(fragments, disguisedClipboardUse);

  test('never reads the clipboard, and writes it only as often as the policy has allowed', () => {
    let tried = 0;
    fc.assert(
      fc.property(hostile, places, fc.boolean(), fc.nat(2), (input, cuts, on, allowance) => {
        let admitted = 0;
        const admit = () => on && admitted < allowance && ++admitted > 0;
        const effects = effectsOf(shown(cutAt(input, cuts), [clipboardGuard({ on, admit })]));
        expect(effects).not.toContain('read');
        expect(effects.filter((effect) => effect === 'write').length).toBeLessThanOrEqual(admitted);
        if (effectsOf(input).some((effect) => effect === 'write' || effect === 'read')) tried++;
      }),
      { numRuns: 3000 },
    );
    expect(tried).toBeGreaterThan(1000);
  });

  test('has no query or clipboard write in old output', () => {
    fc.assert(
      fc.property(hostile, (input) => {
        const old = withoutEffects(Buffer.concat([input, bytes('\x18')]));
        expect(effectsOf(old).filter((effect) => effect !== 'bell')).toEqual([]);
      }),
      { numRuns: 2000 },
    );
  });
});

test.each([
  ['a\x1b]52;c;aGk=\x07b\x1b]52;c;?\x07c', 'a\x1b]52;c;aGk=\x07bc', [2]],
  ['\x1b]52;c;aGVs\nbG8=\x1b\\', '\x1b]52;c;aGVs\nbG8=\x1b\\', [5]],
  ['\x1b]5522;type=read;\x1b\\\x1b]5522;type=write:type=read\x1b\\', '', []],
  [
    '\x1b]5522;type=write\x07\x1b]5522;type=wdata;aGk=\x07',
    '\x1b]5522;type=write\x07\x1b]5522;type=wdata;aGk=\x07',
    [0],
  ],
  ['\x1b]1337;Copy=:aGk=\x07', '\x1b]1337;Copy=:aGk=\x07', [2]],
  ['\x1bPtmux;\x1b\x1b]52;c;aGk=\x07\x1b\\', '\x1bPtmux;\x1b\x1b]52;c;aGk=\x07\x1b\\', [2]],
])('with the clipboard on, %j becomes %j, and with it off nothing is left to write it', (input, expected, sizes) => {
  const admit = vi.fn(() => true);
  expect(String(shown([bytes(input)], [clipboardGuard({ on: true, admit })]))).toBe(expected);
  expect(admit.mock.calls.flat()).toEqual(sizes);
  expect(String(shown([bytes(input)], [clipboardGuard({ on: false, admit: () => false })]))).not.toMatch(/\]|P/);
});

test('old output loses its queries, bells, notifications and clipboard writes, and nothing else', () => {
  const kept = ['a', '\x1b]2;t\x07', '\x1b]9;4;1;50\x07', 'b\x1b]52;c;still going'];
  const once = ['\x07\x1b[6n', '\x1b]52;c;aGk=\x07\x1b[21t', '\x1b]9;done\x07\x1b]777;notify;a;b\x07', ''];
  expect(String(withoutEffects(bytes(kept.map((text, index) => text + once[index]).join(''))))).toBe(kept.join(''));
});

test("tail's filter takes input modes out of a list and leaves the rest", () => {
  const input = bytes('\x1b[?1049;1002;25h\x1b[>1u\x1b[>4;2m\x1b[?0\x011003h\x1b[?1002l');
  expect(String(bytesOf(new Filter([withoutInputModes]).apply(tokenize(input, OUTPUT))))).toBe(
    '\x1b[?1049;25h\x1b[?1002l',
  );
});

test('random bytes reach the terminal unchanged', () => {
  const input = Buffer.concat([...fc.sample(fc.uint8Array({ minLength: 1000, maxLength: 1000 }), 200), bytes('\x18')]);
  expect(shown([input], [clipboardGuard({ on: true, admit: () => true })]).equals(input)).toBe(true);
});

test('a sequence over the limit is left out whole', () => {
  expect(String(shown([bytes(`a\x1b_G${'A'.repeat(200)}`), bytes('A\x1b\\b')], [], 100))).toBe('ab');
});
