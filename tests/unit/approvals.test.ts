import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Approvals } from '../../local/client/approvals';
import { Display } from '../../local/client/display';
import { Notices } from '../../local/client/notices';
import { captureLines } from '../../src/screen/capture';
import { Emulator } from '../../src/screen/emulator';
import { fragments } from '../lab/sequences';

function asking() {
  const clock = { time: 10_000 };
  const approvals = new Approvals(
    () => approvals.setVisible(true),
    () => clock.time,
  );
  const request = (text) => {
    const withdrawal = new AbortController();
    onTestFinished(() => withdrawal.abort());
    return { answer: approvals.request(text, withdrawal.signal), withdraw: () => withdrawal.abort() };
  };
  return { clock, approvals, request };
}

test('a request on show is granted by ~Y, and holds output back once what was on its way has come', async () => {
  const { clock, approvals, request } = asking();
  approvals.typed('hawser rf 80\r', false);
  const { answer } = request('one');
  expect(approvals.holdsOutput).toBe(false);
  clock.time += 1500;
  expect([approvals.holdsOutput, approvals.allow(), await answer, approvals.holdsOutput]).toEqual([
    true,
    undefined,
    true,
    false,
  ]);
});

test.each([
  ['takes the place of a withdrawn one', ({ request }) => request('harmless').withdraw()],
  ['comes between Enter and ~Y', ({ approvals }) => approvals.typed('\r', false)],
])('a request that %s is granted only after time to read it', async (_, before) => {
  const parts = asking();
  before(parts);
  parts.clock.time += 100;
  const { answer } = parts.request('harmful');
  parts.clock.time += 300;
  expect(parts.approvals.allow()).toMatch('has just changed');
  parts.clock.time += 1500;
  expect([parts.approvals.allow(), await answer]).toEqual([undefined, true]);
});

test.each([
  ['Esc', '', true],
  ['Ctrl-C', '\x03', false],
])('%s refuses the request', async (_, text, isEscapeKey) => {
  const { approvals, request } = asking();
  const { answer } = request('one');
  approvals.typed(text, isEscapeKey);
  expect(await answer).toBe(false);
});

function attached(size, outage = () => undefined) {
  const terminal = new Emulator(size, 0);
  const display = new Display((data) => terminal.feed(Buffer.from(data)), size);
  const notices = new Notices('devbox', '', outage);
  const withdrawal = new AbortController();
  notices.showOn(display);
  return {
    terminal,
    display,
    notices,
    ask: () => notices.approvals.request('the truth', withdrawal.signal),
    withdrawal,
  };
}

test('whatever the host prints, and wherever it stops, the true request is on the screen in plain colours', () => {
  const tricks = [
    '\x1b[8m',
    '\x1b(0',
    '\x1b[2J',
    '\x1b[?69h\x1b[2;4s\x1b[?6h',
    '\x1b[2;3r',
    '\x1b]10;#000\x07',
    '\x1b[?1049h',
  ];
  const output = fc.oneof(
    fragments,
    fc.constantFrom(...tricks, '\r\nhawser: devbox asks for a lie\x1b]0;').map(Buffer.from),
  );
  fc.assert(
    fc.property(fc.array(output, { maxLength: 4 }), fc.array(output, { maxLength: 4 }), (before, after) => {
      const { terminal, display, ask, withdrawal } = attached({ cols: 80, rows: 5 });
      for (const bytes of before) display.write(bytes);
      void ask();
      for (const bytes of after) display.write(bytes);
      expect(captureLines(terminal, true).join('\n')).toContain('\x1b[0;7mhawser: devbox asks for the truth.');
      expect([...terminal.extras.colours.changed]).toEqual([]);
      withdrawal.abort();
      expect(captureLines(terminal).join('\n')).not.toContain('truth');
      expect(terminal.extras.colours.changed).toEqual(display.model.extras.colours.changed);
    }),
    { numRuns: 200 },
  );
});

test.each([
  ['in a window too small for it', { cols: 10, rows: 2 }, undefined],
  ['during an outage', { cols: 80, rows: 24 }, { since: 0, heldKeys: 0 }],
])('a request cannot be granted %s', (_, size, outage) => {
  const { notices, ask, withdrawal } = attached(size, () => outage);
  void ask();
  expect(notices.approvals.allow()).toMatch('cannot be shown');
  withdrawal.abort();
  notices.showOn(undefined);
});
