import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Keyboard } from '../../local/client/keyboard';
import { asTyped } from '../../local/core/input';
import { detachKeyOf, escapeKeyOf, keyBytes } from '../../src/text/keys';
import { cutAt } from '../lab/wires';

/** What the session gets, with each escape written as <name>. */
function through(text, places = [], keyboard = new Keyboard(true, '\x1d')) {
  const typed = [
    ...cutAt(Buffer.from(text, 'latin1'), places).flatMap((piece) => keyboard.read(piece)),
    ...keyboard.flush(),
  ];
  return typed.map((piece) => (piece.kind === 'escape' ? `<${piece.escape}>` : piece.bytes)).join('');
}

test.each([
  ['~.', '<detach>'],
  ['a~.\r~R~#~?~Y~\x1a', 'a~.\r<reconnect><status><help><allow><suspend>'],
  ['\n~~.\r~/x', '\n~.\r~/x'],
  ['ab\x1d', 'ab<detach>'],
  ['\r\x1b[I\x1b[12;1R~.', '\r\x1b[I\x1b[12;1R<detach>'],
  ['\r\x1b[A~.\x1b[3~', '\r\x1b[A~.\x1b[3~'],
  ['\x1b[200~\r~.\x1d\r\x1b[201~~.\r~.', '\x1b[200~\r~.\x1d\r\x1b[201~~.\r<detach>'],
])('%j reaches the session as %j', (typed, expected) => {
  expect(through(typed)).toBe(expected);
});

test.each([
  ['kitty', 'x\x1b[13u\x1b[126u\x1b[46u', 'x\x1b[13u<detach>'],
  ['kitty with only the base key', '\x1b[96;2u\x1b[114;2u', '<reconnect>'],
  ['kitty on another layout, with text', '\x1b[43;1;126u\x1b[223:63;2u', '<help>'],
  ['kitty with Num Lock and releases', '\x1b[126;129u\x1b[126;129:3u\x1b[122;133u', '\x1b[126;129:3u<suspend>'],
  ['kitty, the detach key', 'x\x1b[93;5u', 'x<detach>'],
  ['modifyOtherKeys', '\x1b[27;2;126~\x1b[27;5;122~', '<suspend>'],
  ['modifyOtherKeys, a doubled tilde', '\x1b[27;2;126~\x1b[27;2;126~.', '\x1b[27;2;126~.'],
])('escapes work under %s', (_, typed, expected) => {
  expect(through(typed)).toBe(expected);
});

test.each([
  ['ab\x1e.', 'ab<detach>'],
  ['ab\x1es\x1e\x1e.\x1ex\x1e~', 'ab<switch>\x1e.\x1ex\x1e~'],
  ['\r~s~\x1e', '\r<switch>~\x1e'],
  ['a\x1b[54:94;6u\x1b[54:94;6:3u\x1b[115u', 'a\x1b[54:94;6:3u<switch>'],
  ['a\x1b[27;6;94~\x1b[27;2;89~', 'a<allow>'],
  ['\x1b[200~\x1e.\x1b[201~', '\x1b[200~\x1e.\x1b[201~'],
])('with the escape key C-^, %j reaches the session as %j', (typed, expected) => {
  expect(through(typed, [], new Keyboard(true, undefined, escapeKeyOf('C-^')))).toBe(expected);
});

test('nothing fires inside a paste, however it is cut', () => {
  const content = fc
    .array(fc.constantFrom('\r', '~', '.', '\x1d', '\x1b', '[201', 'x', '\x1b]52;'))
    .map((parts) => parts.join('').replaceAll('\x1b[201~', ''));
  fc.assert(
    fc.property(content, fc.array(fc.nat()), (text, places) => {
      const paste = `\x1b[200~${text}x\x1b[201~`;
      expect(through(`${paste}\r~.`, places)).toBe(`${paste}\r<detach>`);
    }),
    { numRuns: 500 },
  );
});

test('with escapes off, any bytes pass unchanged, however they are cut', () => {
  const piece = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1')),
    fc.constantFrom('\x1b', '\x1b[', '\x1b]5', '99999999;9u', '27;5;99999999~', '\r~', '200~', '201~'),
  );
  fc.assert(
    fc.property(fc.array(piece), fc.array(fc.nat()), (pieces, places) => {
      expect(through(pieces.join(''), places, new Keyboard(false, undefined))).toBe(pieces.join(''));
    }),
    { numRuns: 500 },
  );
});

test('the Escape key is passed on at once', () => {
  expect(new Keyboard(true, undefined).read(Buffer.from('\x1b'))).toMatchObject([{ bytes: '\x1b' }]);
});

test("a terminal's clipboard reply never reaches the session, however it is cut", () => {
  fc.assert(
    fc.property(fc.array(fc.nat()), (places) => {
      expect(through('a\x1b]52;c;c2VjcmV0\x1b\\b\x1b]52;c;c2VjcmV0\x07c', places).replaceAll('\x1b', '')).toBe('abc');
    }),
  );
});

test('nor does one with 8-bit controls', () => {
  expect(through('a\x9d52;c;c2VjcmV0\x9cb\xc2\x9d52;c;c2VjcmV0\x07c\xe2\x80\x9d52;', [8])).toBe('abc\xe2\x80\x9d52;');
});

test('keys are counted as a person would, and Ctrl-C stands alone in any encoding', () => {
  const typed = new Keyboard(true, undefined).read(Buffer.from('aé漢\x1b[A\x1b[I\x1b[99;5ux'));
  expect(typed.map(({ text, keys }) => [text.at(-1), keys])).toEqual([
    ['\xa2', 4],
    ['\x03', 1],
    ['x', 1],
  ]);
});

test('keys have the names that tmux and people give them', () => {
  expect(['C-c', 'ctrl+d', '^]', 'M-x', 'M-C-a', 'enter', 'F5', 'y'].map((name) => keyBytes(name))).toEqual([
    '\x03',
    '\x04',
    '\x1d',
    '\x1bx',
    '\x1b\x01',
    '\r',
    '\x1b[15~',
    'y',
  ]);
  expect(() => keyBytes('constructor')).toThrow('is not a key');
  expect(() => detachKeyOf('Escape')).toThrow('cannot be the detach key');
});

test('text cannot end its own paste', () => {
  expect(String(asTyped(Buffer.from('a\n\x1b[2\x1b[201~01~rm\n'), true))).toBe('\x1b[200~a\nrm\n\x1b[201~');
  expect(String(asTyped(Buffer.from('one line\n'), true))).toBe('one line\n');
});
