import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import * as v from 'valibot';
import { expect, onTestFinished, test } from 'vitest';
import { ResumableStream } from '../../src/stream/resumable';
import { DeltaEncoder, Signature, signatureOf } from '../../src/transfer/delta';
import { DirectorySink } from '../../src/transfer/directory-sink';
import { receiveFiles } from '../../src/transfer/receiver';
import { Report } from '../../src/transfer/report';
import { sendFiles } from '../../src/transfer/sender';
import { walk } from '../../src/transfer/walk';
import { encodeFrame, onFrames } from '../../src/wire/frames';
import { cutAt, wirePair } from '../lab/wires';

const MIB = 2 ** 20;

function site() {
  const root = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  fs.mkdirSync(join(root, 'in'));
  return { source: join(root, 'file'), inbox: join(root, 'in'), target: join(root, 'in/file') };
}

function streamPair() {
  return wirePair().map((wire) => {
    const stream = new ResumableStream().on('error', () => {});
    stream.attach(wire);
    return stream;
  });
}

/** Sends the source into the inbox, through `meddle`, which may change each message. Counts the bytes both ways. */
async function transfer({ source, inbox }, meddle = (message) => message) {
  const [[sender, near], [far, receiver]] = [streamPair(), streamPair()];
  const outcome = { bytes: 0, failures: [] };
  for (const [from, to] of [
    [near, far],
    [far, near],
  ]) {
    onFrames(from, (type, payload) => {
      outcome.bytes += payload.length;
      to.write(encodeFrame(type, type === 0x40 ? Buffer.from(JSON.stringify(meddle(JSON.parse(payload)))) : payload));
    });
    from.once('end', () => to.close());
  }
  const items = () => walk([{ path: Buffer.from(source), name: Buffer.from('file') }], false);
  const report = new Report((_, cause) => outcome.failures.push(cause));
  const ends = await Promise.allSettled([
    receiveFiles(receiver, new DirectorySink(inbox, { overwrite: true }), report),
    sendFiles(sender, { items, totals: false }, new Report()),
  ]);
  return { ...outcome, error: ends[0].reason?.message };
}

const same = ({ source, target }) => fs.readFileSync(source).equals(fs.readFileSync(target));
const spliced = (data, at, removed, added) => Buffer.concat([data.subarray(0, at), added, data.subarray(at + removed)]);

function writeSparse(path, size, islands) {
  const file = fs.openSync(path, 'w');
  fs.ftruncateSync(file, size);
  for (const [at, data] of islands) fs.writeSync(file, data, 0, data.length, at);
  fs.closeSync(file);
}

test('any edits are rebuilt exactly, and each costs no more than two blocks beyond its own bytes', async () => {
  const { target } = site();
  const edit = fc.record({ at: fc.nat(), removed: fc.nat(5000), added: fc.nat(5000) });
  await fc.assert(
    fc.asyncProperty(
      fc.nat(300_000),
      fc.constantFrom(1, 7, 1024, 300_000),
      fc.array(edit, { maxLength: 5 }),
      fc.array(fc.nat()),
      async (size, period, edits, cuts) => {
        const old = Buffer.alloc(size, randomBytes(period));
        const wanted = edits.reduce(
          (data, { at, removed, added }) => spliced(data, at % (data.length + 1), removed, randomBytes(added)),
          old,
        );
        fs.writeFileSync(target, old);
        const file = fs.openSync(target);
        const signature = await signatureOf(file, Math.max(1, size)).finally(() => fs.closeSync(file));
        const encoder = new DeltaEncoder(signature);
        const pieces = [...cutAt(wanted, cuts).flatMap((part) => encoder.push(part)), ...encoder.flush()];
        const rebuilt = pieces.map((one) => (Buffer.isBuffer(one) ? one : old.subarray(one.at, one.at + one.bytes)));
        expect(Buffer.concat(rebuilt).equals(wanted)).toBe(true);
        expect(Buffer.concat(pieces.filter(Buffer.isBuffer)).length).toBeLessThanOrEqual(
          edits.reduce((sum, { added }) => sum + added + 2 * signature.block, signature.block),
        );
      },
    ),
    { numRuns: 60 },
  );
});

const OLD = randomBytes(3 * MIB);

test.each([
  ['a line inserted near its start', spliced(OLD, 100, 0, Buffer.from('a line\n')), 25_000],
  ['one byte changed', spliced(OLD, MIB, 1, Buffer.of(~OLD[MIB])), 25_000],
  ['its halves swapped', Buffer.concat([OLD.subarray(MIB + 5), OLD.subarray(0, MIB + 5)]), 30_000],
  ['its end cut off', OLD.subarray(0, MIB), 25_000],
  ['a long new start', Buffer.concat([randomBytes(MIB + 1), OLD]), MIB + 60_000],
  ['nothing left of it', randomBytes(MIB), MIB + 25_000],
])('a file with %s costs what differs', async (_, data, bytes) => {
  const places = site();
  fs.writeFileSync(places.target, OLD);
  fs.writeFileSync(places.source, data);
  const outcome = await transfer(places);
  expect([outcome.failures, same(places), fs.readdirSync(places.inbox)]).toEqual([[], true, ['file']]);
  expect(outcome.bytes).toBeLessThan(bytes);
});

test.each([
  ['is written to', (path) => fs.writeFileSync(path, 'xx', { flag: 'r+' })],
  ['is cut short', (path) => fs.truncateSync(path, MIB)],
  ['is replaced', (path) => fs.renameSync(`${path}.other`, path)],
])('if the old file %s after it was described, it stays and the transfer fails', async (_, change) => {
  const places = site();
  for (const path of [places.target, `${places.target}.other`]) fs.writeFileSync(path, OLD);
  fs.writeFileSync(places.source, Buffer.concat([Buffer.from('new'), OLD]));
  let left;
  const { failures } = await transfer(places, (message) => {
    if (message.type === 'send') change(places.target);
    if (message.type === 'send') left = fs.readFileSync(places.target);
    return message;
  });
  expect([failures, fs.readFileSync(places.target).equals(left)]).toEqual([
    [expect.stringContaining('try again')],
    true,
  ]);
});

test.each([
  ['the wrong block', { at: 1 }, 'checksum mismatch'],
  ['bytes beyond the old file', { at: 2 ** 40 }, 'try again'],
  ['more than the file has', { bytes: 2 ** 40 }, 'more data than was announced'],
  ['a hole in a file that has none', { type: 'hole' }, 'not asked for'],
])('a sender that names %s changes nothing', async (_, lie, complaint) => {
  const places = site();
  fs.writeFileSync(places.target, OLD);
  fs.writeFileSync(places.source, Buffer.concat([Buffer.from('new'), OLD]));
  const { failures, error } = await transfer(places, (one) => (one.type === 'reuse' ? { ...one, ...lie } : one));
  expect([error ?? failures[0], fs.readFileSync(places.target).equals(OLD)]).toEqual([
    expect.stringContaining(complaint),
    true,
  ]);
});

test.each([
  [32_768, 16 * MIB, true],
  [32_769, 1024, false],
  [1, 16 * MIB + 1, false],
])('a description of %i blocks of %i bytes is taken: %s', (blocks, block, taken) => {
  expect(v.is(Signature, { block, salt: '', sums: Buffer.alloc(12 * blocks).toString('base64') })).toBe(taken);
});

test('a file under 16 KiB is never described', async () => {
  const places = site();
  const described = [];
  for (const size of [16 * 1024 - 1, 16 * 1024]) {
    fs.writeFileSync(places.target, randomBytes(size));
    fs.writeFileSync(places.source, randomBytes(50_000));
    await transfer(
      places,
      (message) => (message.type === 'send' && described.push('basis' in message) && message) || message,
    );
  }
  expect(described).toEqual([false, true]);
});

test.each([
  ['only a hole', 70 * MIB + 1, []],
  ['holes at both ends', 70 * MIB + 5, [[9 * MIB + 77, randomBytes(300_000)]]],
  ['small holes', MIB, [0, 1, 2, 3].map((index) => [index * 70_000, randomBytes(10)])],
  ['data at its very end', 5 * MIB, [[5 * MIB - 1, Buffer.of(1)]]],
])('a file with %s stays as sparse, also when it is sent again with a change', async (_, size, islands) => {
  const places = site();
  for (const more of [[], [[size >> 1, Buffer.from('changed')]]]) {
    writeSparse(places.source, size, [...islands, ...more]);
    const { failures, bytes } = await transfer(places);
    expect([failures, same(places)]).toEqual([[], true]);
    expect(fs.statSync(places.target).blocks).toBeLessThanOrEqual(fs.statSync(places.source).blocks + 16);
    expect(bytes).toBeLessThan(MIB);
  }
});

test('zeros that take up space still do', async () => {
  const places = site();
  fs.writeFileSync(places.source, Buffer.alloc(MIB));
  await transfer(places);
  expect(fs.statSync(places.target).blocks).toBe(fs.statSync(places.source).blocks);
});

test('a sender that knows nothing of deltas or holes sends it all', async () => {
  const places = site();
  fs.writeFileSync(places.target, OLD);
  writeSparse(places.source, 4 * MIB, [[7, OLD]]);
  const { failures, bytes } = await transfer(places, ({ basis: _, holes: __, ...rest }) => rest);
  expect([failures, same(places), bytes > 4 * MIB]).toEqual([[], true, true]);
});
