import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Liveness, Surroundings } from '../../local/tunnel/liveness';
import { modesEndedBy, reachMs } from '../../local/tunnel/redial';
import { backoffMs } from '../../src/clock';
import { Acceptor } from '../../src/stream/acceptor';
import { Mux } from '../../src/stream/mux';
import { ResumableStream } from '../../src/stream/resumable';
import { MAX_WINDOW_BYTES } from '../../src/stream/window';
import { encodeFrame, numbersFrame } from '../../src/wire/frames';
import { until } from '../lab/until';
import { collect, turns, wirePair } from '../lab/wires';

/** Two streams that get a new wire whenever theirs breaks. The wires break as `plans` say, and the last one holds. */
function joined(plans = []) {
  const streams = [new ResumableStream(), new ResumableStream()];
  const left = [...plans];
  const rewire = () => wirePair(left.shift()).forEach((wire, side) => void streams[side].attach(wire));
  streams[0].on('wire', () => streams[0].connected || setImmediate(rewire));
  rewire();
  return streams;
}

describe('the resumable stream', () => {
  test('delivers each byte once and in order, both ways, wherever its wires are cut', async () => {
    const writes = fc.array(fc.integer({ min: 1, max: 40_000 }), { maxLength: 8 });
    const plans = fc.array(
      fc.record({ budget: fc.oneof(fc.nat(120), fc.nat(60_000)), pieceBytes: fc.integer({ min: 7, max: 70_000 }) }),
      { maxLength: 12 },
    );
    await fc.assert(
      fc.asyncProperty(writes, writes, plans, async (there, back, cuts) => {
        const streams = joined(cuts);
        const received = streams.map(collect);
        const sent = [there, back].map((sizes) => sizes.map((size) => randomBytes(size)));
        for (let index = 0; index < 8; index++) {
          for (const side of [0, 1]) if (sent[side][index]) streams[side].write(sent[side][index]);
          await turns(2);
        }
        expect(await Promise.all(streams.map((stream) => stream.flushed()))).toEqual([true, true]);
        expect([received[1]().equals(Buffer.concat(sent[0])), received[0]().equals(Buffer.concat(sent[1]))]).toEqual([
          true,
          true,
        ]);
        for (const stream of streams) stream.destroy();
      }),
      { numRuns: 150 },
    );
  });

  test('holds a writer back while the reader does not read, and goes on when it does', async () => {
    const [writer, reader] = joined();
    const total = 3 * MAX_WINDOW_BYTES;
    writer.write(Buffer.alloc(total));
    await until(() => reader.readableLength === MAX_WINDOW_BYTES);
    await turns();
    expect([reader.readableLength, writer.writableNeedDrain]).toEqual([MAX_WINDOW_BYTES, true]);
    const received = collect(reader);
    await writer.close(30_000);
    expect(received().length).toBe(total);
  });

  test('lets a blocked writer go when the peer leaves, without calling its bytes delivered', async () => {
    const [writer, reader] = joined();
    const released = new Promise((resolve) => writer.write(Buffer.alloc(2 * MAX_WINDOW_BYTES), resolve));
    await reader.close();
    await released;
    expect(await writer.flushed()).toBe(false);
  });

  test('takes no round trip from the first acknowledgement on a wire, which answers an earlier one', async () => {
    const [wire, peer] = wirePair();
    const stream = new ResumableStream();
    stream.write('sent before');
    stream.attach(wire);
    peer.write(Buffer.concat([numbersFrame(0x20, 0), numbersFrame(0x22, 11, 99, 0)]));
    await stream.flushed();
    expect(stream.roundTripMs).toBeUndefined();
    stream.write('new');
    peer.write(numbersFrame(0x22, 14, 99, 0));
    await stream.flushed();
    expect(stream.roundTripMs).toBeGreaterThan(0);
    stream.destroy();
  });

  test('has its golden bytes', async () => {
    const [wire, peer] = wirePair();
    const sent = collect(peer);
    const stream = new ResumableStream();
    stream.attach(wire);
    stream.write('hi');
    await turns();
    stream.destroy();
    expect(sent().toString('hex')).toMatch(/^20000000080{16}22000000180{16}0000000000800000[\da-f]{16}21000000026869$/);
  });

  test.each([
    ['data without a position', encodeFrame(0x21, Buffer.of(1))],
    ['data after a gap', Buffer.concat([numbersFrame(0x20, 5), encodeFrame(0x21, Buffer.of(1))])],
    ['an acknowledgement of nothing sent', numbersFrame(0x22, 9, 9, 0)],
    ['a short acknowledgement', encodeFrame(0x22)],
  ])('ends with an error on %s', async (_, bytes) => {
    const [wire, peer] = wirePair();
    const stream = new ResumableStream().on('error', () => {});
    stream.attach(wire);
    peer.write(bytes);
    await turns();
    expect(stream.errored).toMatchObject({ code: 'protocol' });
  });

  test('is resumed only by a token that the acceptor still knows', async () => {
    const acceptor = new Acceptor({ streams: 9, parked: 1 });
    const made = [];
    const take = (token, resume) =>
      acceptor.take(
        { token, resume, timeoutMs: 9000 },
        () => wirePair()[0],
        (stream) => made.push(stream),
      );
    take('first', false);
    take('first', true);
    expect(made).toHaveLength(1);
    made[0].dropWire();
    take('second', false);
    await turns();
    expect(() => take('first', true)).toThrow('no longer has');
    made[1].destroy();
  });
});

describe('the mux', () => {
  const echoing = (options) => {
    const [near, far] = wirePair(options);
    new Mux(far, 'acceptor', (channel) => channel.pipe(channel));
    return new Mux(near, 'dialer');
  };

  test('keeps channels apart and passes half-close on', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.nat(700_000), { maxLength: 5 }),
        fc.integer({ min: 999, max: 99_999 }),
        async (sizes, pieceBytes) => {
          const mux = echoing({ pieceBytes });
          const sent = sizes.map((size) => randomBytes(size));
          const echoes = await Promise.all(
            sent.map(async (data) => Buffer.concat(await mux.open().end(data).toArray())),
          );
          expect(echoes.every((data, index) => data.equals(sent[index]))).toBe(true);
        },
      ),
      { numRuns: 25 },
    );
  });

  test('lets a channel that is not read hold up no other', async () => {
    const mux = echoing();
    const stuck = mux.open();
    stuck.write(Buffer.alloc(50e6));
    await turns(200);
    expect(String(Buffer.concat(await mux.open().end('through').toArray()))).toBe('through');
    expect(stuck.readableLength).toBeLessThan(1e6);
  });

  test('survives any frames', async () => {
    const frame = fc.oneof(
      fc
        .tuple(fc.integer({ min: 0x30, max: 0x38 }), fc.nat(4), fc.nat())
        .map(([type, ...numbers]) => numbersFrame(type, ...numbers)),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(frame), async (frames) => {
        const [near, far] = wirePair();
        new Mux(far, 'acceptor', (channel) => channel.resume());
        near.end(Buffer.concat(frames));
        await turns();
        expect([far.destroyed, far.errored?.code ?? 'protocol']).toEqual([true, 'protocol']);
      }),
    );
  });
});

test('a connection is quiet at the interval, suspect after an unanswered probe, and dead at the time-out', () => {
  const liveness = new Liveness({ intervalMs: 5000, timeoutMs: 15_000 }, 0);
  expect([4999, 5000].map((time) => liveness.health(time))).toEqual(['fine', 'quiet']);
  liveness.probed(5000, 1000);
  expect([5999, 6000, 15_000].map((time) => liveness.health(time))).toEqual(['fine', 'suspect', 'dead']);
  liveness.woke(90_000);
  expect(liveness.health(90_000)).toBe('suspect');
  liveness.heard(90_001);
  expect(liveness.health(90_002)).toBe('fine');
});

test('a sleep, a set clock and a new address are noticed, and steady time is not', () => {
  const surroundings = new Surroundings(400);
  const ticks = [
    [0, 1e6, 'a'],
    [400, 1e6 + 400, 'a'],
    [800, 9e6, 'a'],
    [1200, 5, 'a'],
    [9000, 7805, 'a'],
    [9400, 8205, 'b'],
    [9800, 8605, 'b'],
  ];
  expect(ticks.map((tick) => surroundings.changed(...tick))).toEqual([false, false, true, true, true, true, false]);
});

test('backoff doubles up to its limit, with jitter', () => {
  expect([0, 1, 2, 99].map((failures) => backoffMs(failures, 100, 3000, 1))).toEqual([100, 200, 400, 3000]);
  expect(backoffMs(99, 100, 3000, 0)).toBe(1500);
});

test('an outage ends only callers that will not wait, and an untrusted host key ends all', () => {
  expect(['unreachable', 'login', 'host-key'].map(modesEndedBy)).toEqual([
    ['now'],
    ['now', 'patient'],
    ['now', 'patient', 'hold'],
  ]);
});

test('reconnects are quick to give up on a silent network, but not every time', () => {
  expect([reachMs(undefined, 0), reachMs(100, 0), reachMs(2000, 1), reachMs(100, 3)]).toEqual([
    15_000, 3000, 6000, 15_000,
  ]);
});
