import { randomBytes } from 'node:crypto';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Acceptor } from '../../src/stream/acceptor';
import { DialedStream } from '../../src/stream/dialer';
import { GOOD_AFTER_MS, LossDetector } from '../../src/stream/loss';

const ROUND_TRIP_MS = 150;
const pass = (ms) => vi.advanceTimersByTimeAsync(ms);

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** A connection on the simulated clock. `stall(ms)` holds up what is sent from now on, as a lost packet does. */
function connection() {
  let stalledUntil = 0;
  const ends = [0, 1].map((side) => {
    const flying = [];
    let lastAt = 0;
    const send = (chunk) => {
      lastAt = Math.max(lastAt, Math.max(Date.now(), stalledUntil) + ROUND_TRIP_MS / 2);
      flying.push(chunk);
      setTimeout(() => ends[1 - side].push(flying.shift()), lastAt - Date.now());
    };
    return new Duplex({
      read() {},
      write(chunk, _, done) {
        line.bytes += chunk.length;
        send(chunk);
        done();
      },
      final(done) {
        send(null);
        done();
      },
      destroy(error, done) {
        if (!this.writableEnded) send(null);
        done(error);
      },
    });
  });
  const line = { ends, bytes: 0, stall: (ms) => (stalledUntil = Date.now() + ms) };
  return line;
}

/** A stream to a peer that echoes. `lines` has the latest connection of each number. */
async function echoing({ released = false, startedAt = 1000 } = {}) {
  vi.useFakeTimers({ now: startedAt });
  vi.spyOn(process, 'uptime').mockImplementation(() => (Date.now() - startedAt) / 1000 + 1);
  const acceptor = new Acceptor({ streams: 1, parked: 1 });
  const lines = [];
  const dial = async (opening) => {
    const line = connection();
    lines[opening.spare ?? 0] = line;
    acceptor.take(
      released ? { ...opening, abilities: undefined } : opening,
      () => line.ends[1],
      (peer) => peer.pipe(peer).allowCompression(),
    );
    return line.ends[0];
  };
  const stream = await DialedStream.open({ dial, dialSpare: dial });
  const chunks = [];
  let heardAt;
  stream.on('data', (chunk) => {
    chunks.push(chunk);
    heardAt = Date.now();
  });
  const echoMs = async (bytes = 'k', waitMs = 1000) => {
    const sentAt = Date.now();
    stream.write(bytes);
    await pass(waitMs);
    return heardAt - sentAt;
  };
  const losePackets = async () => {
    for (const stallMs of [0, 0, 0, 0, 400, 0, 400, 0]) {
      lines[0].stall(stallMs);
      await echoMs();
    }
    chunks.length = 0;
  };
  return { stream, lines, echoMs, losePackets, received: () => Buffer.concat(chunks) };
}

test.each([61_000, 62_300, 64_900])('heartbeats fall on the same beats in a process begun at %i', async (startedAt) => {
  const { lines } = await echoing({ startedAt });
  await pass(70_500 - startedAt);
  const sentAt = [];
  while (Date.now() < 81_000) {
    const before = lines[0].bytes;
    await pass(50);
    if (lines[0].bytes > before) sentAt.push(Date.now());
  }
  // Each ping, and its answer.
  expect(sentAt).toEqual([75_050, 75_100, 80_050, 80_100]);
});

describe('spare wires', () => {
  test('come with loss, hide a stall of any two, and go when the link is good', async () => {
    const { lines, echoMs, losePackets } = await echoing();
    for (let key = 0; key < 5; key++) await echoMs();
    expect(lines).toHaveLength(1);
    await losePackets();
    expect(lines).toHaveLength(3);
    for (const good of [0, 1, 2]) {
      for (const line of lines) line.stall(line === lines[good] ? 0 : 600);
      expect(await echoMs()).toBe(ROUND_TRIP_MS);
    }
    await pass(GOOD_AFTER_MS - 10_000);
    expect(lines.map(({ ends }) => ends[0].destroyed)).toEqual([false, false, false]);
    await pass(20_000);
    expect(lines.map(({ ends }) => ends[0].destroyed)).toEqual([false, true, true]);
    expect(await echoMs()).toBe(ROUND_TRIP_MS);
  });

  test('are not offered to a peer of the first release', async () => {
    const { lines, losePackets } = await echoing({ released: true });
    await losePackets();
    expect(lines).toHaveLength(1);
  });

  test('carry no bulk data, until the usual wire is stuck', async () => {
    const { lines, echoMs, losePackets, received, stream } = await echoing();
    await losePackets();
    await echoMs(randomBytes(500_000), 3000);
    expect([received().length, lines[1].bytes < 20_000, lines[2].bytes < 20_000]).toEqual([500_000, true, true]);
    lines[0].stall(60_000);
    await echoMs(randomBytes(100_000), 12_000);
    expect([received().length, stream.outageSince]).toEqual([600_000, undefined]);
  });

  test('lose and repeat no byte, whichever stall or break', async () => {
    const step = fc.record({
      bytes: fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 60_000 })),
      line: fc.nat(2),
      fault: fc.constantFrom('none', 'stall', 'stall', 'break here', 'break there'),
      stallMs: fc.nat(20_000),
      waitMs: fc.nat(400),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), async (steps) => {
        const { stream, lines, echoMs, losePackets, received } = await echoing();
        await losePackets();
        const sent = [];
        for (const { bytes, line, fault, stallMs, waitMs } of steps) {
          if (fault === 'stall') lines[line].stall(stallMs);
          else if (fault !== 'none') lines[line].ends[fault === 'break here' ? 0 : 1].destroy();
          sent.push(Buffer.alloc(bytes, randomBytes(bytes % 2 ? bytes : 300)));
          await echoMs(sent.at(-1), waitMs);
        }
        await pass(40_000);
        expect([stream.errored, received().equals(Buffer.concat(sent))]).toEqual([null, true]);
        stream.destroy();
        vi.useRealTimers();
      }),
      { numRuns: 20 },
    );
  });
});

test.each([
  ['two stalls', 150, [150, 550, 150, 520], true],
  ['one outage', 150, [150, 9000, 8000, 700, 150], false],
  ['stalls far apart', 150, [550, ...Array(50).fill(150), 550], false],
  ['jitter', 150, [150, 240, 160, 250, 150, 230], false],
  ['a busy machine next door', 1, [1, 400, 1, 400], false],
])('loss is told from other delays: %s', (_, baseMs, answers, lossy) => {
  const detector = new LossDetector();
  for (const ms of answers) detector.answered(0, ms, baseMs);
  expect(detector.lossy(1)).toBe(lossy);
});
