// The receiver against a sender that says whatever it likes.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { ResumableStream } from '../../src/stream/resumable';
import { Checksum } from '../../src/transfer/digests';
import { DirectorySink } from '../../src/transfer/directory-sink';
import { MAX_OPEN_ITEMS } from '../../src/transfer/messages';
import { receiveFiles } from '../../src/transfer/receiver';
import { Report } from '../../src/transfer/report';
import { wantingName } from '../../src/transfer/wanted';
import { encodeFrame, onFrames } from '../../src/wire/frames';
import { jsonFrame } from '../../src/wire/json';
import { describeTree } from '../lab/trees';
import { cutAt, wirePair } from '../lab/wires';

/** A directory to receive into, beside one that must never change. */
function site() {
  const root = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  const [inbox, outside] = [join(root, 'inbox'), join(root, 'outside')];
  for (const directory of [inbox, outside]) fs.mkdirSync(directory);
  fs.writeFileSync(join(outside, 'precious'), 'mine');
  const before = describeTree(outside);
  const intact = () => expect([describeTree(outside), fs.readdirSync(root)]).toEqual([before, ['inbox', 'outside']]);
  return { inbox, outside, intact };
}

const message = (value) => jsonFrame(0x40, value);
const item = (kind, path, more) => ({ kind, path, size: kind === 'file' ? 4 : 0, mode: 0o755, mtimeMs: 0, ...more });

async function receive(inbox, rules, talk) {
  const [sender, receiver] = wirePair().map((wire) => {
    const stream = new ResumableStream().on('error', () => {});
    stream.attach(wire);
    return stream;
  });
  const failures = [];
  talk(sender);
  const report = new Report((name, cause) => failures.push(`${name}: ${cause}`));
  const error = await receiveFiles(receiver, new DirectorySink(inbox, { overwrite: true, ...rules }), report).catch(
    (thrown) => thrown,
  );
  sender.destroy();
  return { failures, error };
}

/** Offers the items one after the other, and sends `data` for each file that is asked for. */
function offer(inbox, items, { data = 'evil', digestOf = data, ...rules } = {}) {
  return receive(inbox, rules, (sender) => {
    let id = 0;
    const next = () =>
      sender.write(message(id < items.length ? { type: 'item', id, item: items[id++] } : { type: 'finish' }));
    onFrames(sender, (_, payload) => {
      const order = JSON.parse(payload);
      const content = items[order.id]?.kind === 'file' ? [data, digestOf] : ['', ''];
      if (order.type === 'digest') sender.write(message({ type: 'digests', id: order.id, digests: [] }));
      if (order.type === 'send') {
        const digest = new Checksum().update(Buffer.from(content[1])).digest();
        sender.write(
          Buffer.concat([
            message({ type: 'start', id: order.id }),
            encodeFrame(0x41, Buffer.from(content[0])),
            message({ type: 'end', digest }),
          ]),
        );
      }
      if (order.type === 'send' || order.type === 'skip') next();
    });
    next();
  });
}

test('paths that leave the directory are refused by name', async () => {
  const { inbox, outside, intact } = site();
  const paths = [
    `${outside}/precious`,
    '../outside/precious',
    'a/../../x',
    '..',
    '.',
    'a//b',
    'unlisted/x',
    '.0.hawser-part',
  ];
  const { failures } = await offer(
    inbox,
    paths.map((path) => item('file', path)),
  );
  expect([failures.map((failure) => failure.split(': refused')[0]), fs.readdirSync(inbox)]).toEqual([paths, []]);
  intact();
});

test('nothing is written through a link, whether it was sent or was there', async () => {
  const { inbox, outside, intact } = site();
  fs.symlinkSync(outside, join(inbox, 'old'));
  fs.symlinkSync(join(outside, 'precious'), join(inbox, 'to-file'));
  const link = (path) => item('link', path, { target: outside });
  const items = [
    link('new'),
    item('file', 'new/precious'),
    item('directory', 'old'),
    item('file', 'old/precious'),
    item('directory', 'd'),
    link('d'),
    item('file', 'd/x'),
    item('file', 'to-file'),
  ];
  expect((await offer(inbox, items)).failures.map((failure) => failure.split(':')[0])).toEqual([
    'new/precious',
    'old',
    'old/precious',
    'd',
  ]);
  intact();
});

test('setuid bits are dropped, and a directory that was there is not opened wider', async () => {
  const { inbox } = site();
  fs.mkdirSync(join(inbox, 'private'), 0o700);
  await offer(inbox, [item('file', 'x', { mode: 0o6755 }), item('directory', 'private', { mode: 0o7777 })]);
  expect(['x', 'private'].map((name) => fs.statSync(join(inbox, name)).mode & 0o7777)).toEqual([0o755, 0o700]);
});

test('what was not asked for is refused', async () => {
  const { inbox } = site();
  const items = [
    item('file', '.bashrc'),
    item('directory', 'wanted'),
    item('file', 'wanted/x'),
    item('file', 'wanted'),
  ];
  expect((await offer(inbox, items, { wanted: wantingName('wanted', false) })).failures).toHaveLength(3);
  expect(fs.readdirSync(inbox)).toEqual(['wanted']);
});

test.each([
  ['a wrong checksum', { digestOf: 'good' }],
  ['too few bytes', { data: 'ev' }],
  ['too many bytes', { data: 'evil and more' }],
])('a file with %s never appears, and the old one stays', async (_, lie) => {
  const { inbox } = site();
  fs.writeFileSync(join(inbox, 'file'), 'old');
  const { failures, error } = await offer(inbox, [item('file', 'file')], lie);
  expect(failures[0] ?? error.message).toMatch(/checksum|more data/);
  expect([fs.readdirSync(inbox), fs.readFileSync(join(inbox, 'file'), 'utf8')]).toEqual([['file'], 'old']);
});

test('a sender cannot answer a question that was not put, or list without end', async () => {
  const { inbox } = site();
  fs.writeFileSync(join(inbox, 'file'), 'old');
  const listing = (id, path) => message({ type: 'item', id, item: item('file', path) });
  const forced = await receive(inbox, { overwrite: false }, (sender) =>
    sender.write(Buffer.concat([listing(0, 'file'), message({ type: 'verdict', id: 0, replace: true })])),
  );
  const endless = await receive(inbox, {}, (sender) =>
    sender.write(Buffer.concat(Array.from({ length: MAX_OPEN_ITEMS + 1 }, (_, id) => listing(id, `f${id}`)))),
  );
  expect([forced.error.code, endless.error.code, fs.readFileSync(join(inbox, 'file'), 'utf8')]).toEqual([
    'protocol',
    'protocol',
    'old',
  ]);
});

test('no manifest reaches outside the directory', async () => {
  const { inbox, outside, intact } = site();
  const path = fc
    .array(fc.constantFrom('a', 'b', '..', '', 'precious', 'outside'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/') || '/');
  const anyItem = fc
    .tuple(fc.constantFrom('file', 'directory', 'link'), path, fc.constantFrom('..', outside, '../outside/precious'))
    .map(([kind, name, target]) => item(kind, name, { target }));
  await fc.assert(
    fc.asyncProperty(fc.array(anyItem), async (items) => {
      fs.rmSync(inbox, { recursive: true });
      expect((await offer(inbox, items)).error).toBeUndefined();
      intact();
    }),
    { numRuns: 60 },
  );
});

test('garbage ends the transfer with an error and writes nothing', async () => {
  const { inbox } = site();
  const garbage = fc.oneof(
    fc.uint8Array().map((bytes) => encodeFrame(0x40, bytes)),
    fc.jsonValue().map((value) => message({ type: 'item', id: 0, item: value })),
    fc.constant(encodeFrame(0x41, Buffer.of(1))),
  );
  await fc.assert(
    fc.asyncProperty(garbage, async (bytes) => {
      expect([(await receive(inbox, {}, (sender) => sender.write(bytes))).error.code, fs.readdirSync(inbox)]).toEqual([
        'protocol',
        [],
      ]);
    }),
  );
});

test('the checksum has its golden value, ignores how data is cut, and notices any changed bit or added zero', () => {
  const sum = (pieces) => pieces.reduce((checksum, piece) => checksum.update(piece), new Checksum()).digest();
  expect(Buffer.from(sum([]), 'base64').toString('hex')).toBe('58e2fccefa7e3061367f1d57a4e7455a');
  fc.assert(
    fc.property(
      fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }),
      fc.array(fc.nat()),
      fc.nat(),
      (bytes, places, bit) => {
        const [data, changed] = [Buffer.from(bytes), Buffer.from(bytes)];
        changed[(bit >> 3) % data.length] ^= 1 << (bit & 7);
        expect(
          [sum(cutAt(data, places)), sum([changed]), sum([data, Buffer.of(0)])].map((other) => other === sum([data])),
        ).toEqual([true, false, false]);
      },
    ),
  );
});
