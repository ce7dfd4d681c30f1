import { randomBytes } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CompressionLevel } from '../../src/stream/compression-level';
import { ResumableStream } from '../../src/stream/resumable';
import { encodeFrame, numbersFrame } from '../../src/wire/frames';
import { ABILITIES } from '../../src/wire/streams';
import { collect, turns, wirePair } from '../lab/wires';

const text = (bytes) => Buffer.alloc(bytes, randomBytes(700).toString('hex'));

/** What a stream puts on a wire whose other end never answers. */
async function sentFor(writes, { abilities = ABILITIES, allowed = true } = {}) {
  const [wire, peer] = wirePair();
  const sent = collect(peer);
  const stream = new ResumableStream();
  if (allowed) stream.allowCompression();
  stream.attach(wire, { abilities });
  for (const bytes of writes) {
    stream.write(bytes);
    await turns(2);
  }
  stream.destroy();
  return sent();
}

describe('a compressed stream', () => {
  test('delivers each byte once and in order wherever its wires are cut', async () => {
    const writes = fc.array(fc.tuple(fc.integer({ min: 1, max: 90_000 }), fc.boolean()), { maxLength: 8 });
    const plans = fc.array(
      fc.record({ budget: fc.oneof(fc.nat(2000), fc.nat(30_000)), pieceBytes: fc.integer({ min: 7, max: 9000 }) }),
      { maxLength: 10 },
    );
    await fc.assert(
      fc.asyncProperty(writes, plans, async (sizes, cuts) => {
        const [writer, reader] = [new ResumableStream(), new ResumableStream()];
        const left = [...cuts];
        const rewire = () => {
          const [near, far] = wirePair(left.shift());
          writer.attach(near, { abilities: ABILITIES });
          reader.attach(far);
        };
        writer.on('wire', () => writer.connected || setImmediate(rewire)).allowCompression();
        rewire();
        const received = collect(reader);
        const sent = sizes.map(([size, shrinks]) => (shrinks ? text(size) : randomBytes(size)));
        for (const bytes of sent) {
          writer.write(bytes);
          await turns(1);
        }
        await writer.close(30_000);
        expect(received().equals(Buffer.concat(sent))).toBe(true);
      }),
      { numRuns: 60 },
    );
  });

  test('is compressed only if this side allows it and the peer can inflate', async () => {
    const sizes = [{}, { abilities: 0 }, { allowed: false }].map(
      async (how) => (await sentFor([text(20_000)], how)).length,
    );
    expect((await Promise.all(sizes)).map((size) => size < 20_000)).toEqual([true, false, false]);
  });

  test('sends an echo as it is, and keeps it out of the dictionary', async () => {
    const secret = Buffer.from(randomBytes(200).toString('hex'));
    const guess = Buffer.concat([secret, text(3000)]);
    const [right, wrong] = [await sentFor([secret, guess]), await sentFor([Buffer.alloc(400, 'x'), guess])];
    expect([right.includes(secret), right.length]).toEqual([true, wrong.length]);
  });

  test('shares no dictionary with another stream', async () => {
    const bytes = text(3000);
    expect((await sentFor([bytes])).length).toBe((await sentFor([bytes])).length);
  });

  test('has no more than eight windows on their way, however well they shrink', async () => {
    const stream = new ResumableStream();
    stream.allowCompression();
    stream.attach(wirePair()[0], { abilities: ABILITIES });
    while (stream.room > 0) stream.write(Buffer.alloc(4096));
    expect(stream.written).toBe(8 * 32 * 1024);
    stream.destroy();
  });

  test.each([
    ['a frame of 256 KiB', [deflateRawSync(Buffer.alloc(256 * 1024))], undefined],
    ['a frame of a byte more', [deflateRawSync(Buffer.alloc(256 * 1024 + 1))], 'protocol'],
    ['frames beyond the window', Array(33).fill(deflateRawSync(Buffer.alloc(256 * 1024))), 'protocol'],
    ['a frame that is not deflate', [Buffer.from('not deflate')], 'protocol'],
    ['a frame that is cut short', [deflateRawSync(text(9000)).subarray(0, 99)], 'protocol'],
  ])('meets %s', async (_, payloads, code) => {
    const [wire, peer] = wirePair();
    const stream = new ResumableStream().on('error', () => {});
    stream.attach(wire);
    peer.write(Buffer.concat([numbersFrame(0x20, 0), ...payloads.map((payload) => encodeFrame(0x26, payload))]));
    await turns();
    expect(stream.errored?.code).toBe(code);
    stream.destroy();
  });
});

/** A sender with endless data on a simulated clock; rates are in MB/s. Gives the level that most bytes had in the end. */
function usualLevel(conditionsAt) {
  const link = {};
  const control = new CompressionLevel(link);
  const frames = { 0: 0, 1: 0, 6: 0 };
  for (let now = 0; now < 20_000; ) {
    const {
      rate,
      roundTripMs,
      ratio = 4,
      readerRate = 1000,
      slowness = 1,
      peakRate = 0,
      sourceRate,
    } = conditionsAt(now);
    Object.assign(link, { roundTripMs, leastRoundTripMs: roundTripMs });
    const level = control.levelAt(now);
    const plainBytes = 32_768;
    const wireBytes = level > 0 ? plainBytes / ratio : plainBytes;
    const workMs = (slowness * plainBytes) / { 0: Number.POSITIVE_INFINITY, 1: 150_000, 6: 40_000 }[level];
    const ms = Math.max(workMs, wireBytes / rate / 1000, plainBytes / readerRate / 1000);
    const sourceMs = sourceRate ? plainBytes / sourceRate / 1000 : 0;
    if (ms > Math.max(workMs, sourceMs)) control.waiting(now);
    now += Math.max(ms, sourceMs);
    control.delivered(now, peakRate * 1000, 1);
    control.sent(now, { plainBytes, wireBytes, workMs });
    if (now > 10_000) frames[level]++;
  }
  return Number(Object.keys(frames).sort((a, b) => frames[b] - frames[a])[0]);
}

const SLOW = { rate: 1.25, roundTripMs: 80 };
const LOOPBACK = { rate: 300, roundTripMs: 0.3 };

test.each([
  ['a slow link', 6, () => SLOW],
  ['a slow link next door', 6, () => ({ rate: 1.25, roundTripMs: 1 })],
  ['100 Mbit/s', 1, () => ({ rate: 12.5, roundTripMs: 150 })],
  ['a slow link and a slow processor', 1, () => ({ ...SLOW, slowness: 10 })],
  ['a slow link and a processor that is slower, but still gains', 1, () => ({ ...SLOW, slowness: 40 })],
  ['a slow link and a processor that is slower than that', 0, () => ({ ...SLOW, slowness: 200 })],
  ['a fast link far away', 0, () => ({ rate: 120, roundTripMs: 40 })],
  ['loopback', 0, () => LOOPBACK],
  ['loopback and a slow terminal', 0, () => ({ ...LOOPBACK, readerRate: 3 })],
  ['loopback and a busy machine', 0, (now) => ({ rate: 3, roundTripMs: 12, peakRate: now % 3000 < 50 ? 90 : 0 })],
  [
    'loopback that seemed slow at first, and data that shrinks well',
    0,
    (now) => ({ ...LOOPBACK, ratio: 30, ...(now < 1000 ? { rate: 1 } : { sourceRate: 12 }) }),
  ],
  [
    'a slow link next door and data that shrinks well',
    1,
    () => ({ rate: 1.25, roundTripMs: 1, ratio: 30, sourceRate: 12 }),
  ],
  ['100 Mbit/s and data that does not shrink', 0, () => ({ rate: 12.5, roundTripMs: 150, ratio: 1 })],
  ['a link that became slow', 6, (now) => (now < 3000 ? LOOPBACK : SLOW)],
  ['a link that became fast', 0, (now) => (now < 3000 ? SLOW : LOOPBACK)],
  ['text after data that did not shrink', 6, (now) => ({ ...SLOW, ratio: now < 9000 ? 1 : 4 })],
])('with %s the level is %i', (_, level, conditionsAt) => {
  expect(usualLevel(conditionsAt)).toBe(level);
});
