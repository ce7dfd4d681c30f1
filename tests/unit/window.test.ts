import { expect, test } from 'vitest';
import { SendWindow } from '../../src/stream/window';
import { seededRandom } from '../lab/until';

/**
 * Senders that always have data, behind one bottleneck, on a simulated clock. `linkAt(ms)` gives the link of the
 * moment. As under TCP, a frame that is lost or jittered holds up those behind it. `lie(n)` may replace the n-th
 * sample. `jitterMs` is split between both ways, and frames that arrive together share an acknowledgement.
 * `ackJitterMs` is on the way back alone. Measured from `from` to `to`: the share of the link used, by all and by each,
 * and the queue.
 */
function simulate(
  linkAt,
  { from = 5000, to = 30_000, lie = () => undefined, starts = [0], forTerminal, seed = 1, frameBytes = 4096 } = {},
) {
  const random = seededRandom(seed);
  const senders = starts.map((startAt) => ({
    startAt,
    window: new SendWindow(forTerminal),
    flying: [],
    samples: 0,
    bytes: 0,
  }));
  const queues = [];
  let [freeAt, capacity] = [0, 0];
  for (let now = 0; now < to; now++) {
    const { bitsPerSecond, roundTripMs, ackJitterMs = 0, jitterMs = 0, loss = 0, stalledUntil = 0 } = linkAt(now);
    if (now >= from) {
      capacity += bitsPerSecond / 8000;
      queues.push(Math.max(0, freeAt - now));
    }
    for (const sender of senders.filter(({ startAt }) => startAt <= now)) {
      const { window, flying } = sender;
      while (flying[0]?.ackAt <= now && now >= stalledUntil) {
        const bunch = [flying.shift()];
        while (flying[0]?.arrivesAt === bunch[0].arrivesAt) bunch.push(flying.shift());
        const [bytes, { sentAt }] = [bunch.length * frameBytes, bunch.at(-1)];
        if (now >= from) sender.bytes += bytes;
        window.acknowledged(now, bytes, lie(sender.samples++) ?? now - sentAt);
      }
      while (flying.length * frameBytes < window.bytes) {
        freeAt = Math.max(freeAt, now) + (frameBytes * 8000) / bitsPerSecond;
        const oneWay = () => jitterMs && (random() * jitterMs) / 2;
        const arrivesAt = Math.max(flying.at(-1)?.arrivesAt ?? 0, freeAt + oneWay());
        const ackAt = arrivesAt + roundTripMs * (random() < loss ? 2 : 1) + random() * ackJitterMs + oneWay();
        flying.push({ sentAt: now, arrivesAt, ackAt });
      }
      window.limited();
    }
  }
  const shares = senders.map(({ bytes }) => bytes / capacity);
  queues.sort((a, b) => a - b);
  return {
    shares,
    used: shares.reduce((a, b) => a + b),
    usualQueueMs: queues[queues.length >> 1],
    queueMs: queues.at(-1),
  };
}

const link = (megabits, roundTripMs, more) => ({ bitsPerSecond: megabits * 1e6, roundTripMs, ...more });
const SLOW = link(10, 80);
const LINKS = [
  [10, 80],
  [100, 150],
  [2, 300],
  [200, 5],
];

test.each(LINKS)('the window fills a link of %i Mbit/s and %i ms and keeps its queue short', (rate, roundTripMs) => {
  const { used, queueMs } = simulate(() => link(rate, roundTripMs));
  expect(used).toBeGreaterThan(0.93);
  expect(queueMs).toBeLessThan(Math.max(25, roundTripMs / 2));
});

test.each(LINKS)('a link of %i Mbit/s and %i ms is full from a second after the start', (rate, roundTripMs) => {
  expect(simulate(() => link(rate, roundTripMs), { from: 1000, to: 4000 }).used).toBeGreaterThan(0.9);
});

test.each([
  [5, 150],
  [20, 150],
  [50, 150],
  [50, 20],
  [200, 20],
])(
  "on %i Mbit/s and %i ms a start's own queue is taken neither for jitter nor for a new route",
  (rate, roundTripMs) => {
    const { used, queueMs } = simulate(() => link(rate, roundTripMs), { from: 1000, to: 3000 });
    expect(used).toBeGreaterThan(0.97);
    expect(queueMs).toBeLessThan(1.25 * roundTripMs);
  },
);

test.each([8192, 12_288])('the time that frames of %i bytes take to cross is not allowed for twice', (frameBytes) => {
  const ping = (index) => (index === 0 ? SLOW.roundTripMs : undefined);
  const { used, usualQueueMs } = simulate(() => SLOW, { frameBytes, lie: ping });
  expect(used).toBeGreaterThan(0.97);
  expect(usualQueueMs).toBeLessThan(17);
});

test("a terminal's output has a longer queue only while it is very fast", () => {
  const queueMs = (linkAt) => simulate(linkAt, { from: 6000, to: 9000, forTerminal: true }).usualQueueMs;
  const fast = queueMs(() => link(300, 2));
  expect([fast > 20, fast < 40]).toEqual([true, true]);
  expect(queueMs(() => link(100, 2))).toBeLessThan(15);
  expect(queueMs((now) => link(now < 3000 ? 300 : 50, 2))).toBeLessThan(15);
});

test.each([0, 1, 2, 9, 300, 1500])('sample %i may be anything', (which) => {
  for (const ms of [0, 30, 60, 5000]) {
    const lie = (index) => (index === which ? ms : undefined);
    const { used, usualQueueMs } = simulate(() => SLOW, { from: 1000, to: 8000, lie });
    expect(used, `${ms} ms`).toBeGreaterThan(0.95);
    expect(usualQueueMs, `${ms} ms`).toBeLessThan(30);
  }
});

test.each([0, 30, 60])('a whole run of false samples of %i ms is soon forgotten', (ms) => {
  const lie = (index) => (index < 30 ? ms : undefined);
  expect(simulate(() => SLOW, { from: 1000, to: 8000, lie }).used).toBeGreaterThan(0.85);
});

test.each([
  [10, 80, 35],
  [50, 40, 20],
  [100, 150, 50],
])('on %i Mbit/s and %i ms a peer that starts %i ms slow leaves no queue behind', (rate, roundTripMs, slowMs) => {
  const lie = (index) => (index > 0 && index < (rate * roundTripMs) / 10 ? roundTripMs + slowMs : undefined);
  const measured = (from) => simulate(() => link(rate, roundTripMs), { from, to: 8000, lie });
  expect(measured(1000).used).toBeGreaterThan(0.95);
  expect(measured(4000).usualQueueMs).toBeLessThan(Math.max(25, roundTripMs / 4));
});

test.each([
  ['a longer route', link(10, 20), link(10, 150)],
  ['a slightly longer route', SLOW, link(10, 110)],
  ['a route from next door to far away', link(100, 2), SLOW],
  ['a shorter route', link(10, 200), link(10, 40)],
  ['a faster link', link(2, 80), link(40, 80)],
  ['a slower link', link(40, 80), link(4, 80)],
  ['a stall', SLOW, { ...SLOW, stalledUntil: 5500 }],
])('after %s the link is soon full again, and in the end the queue is short', (_, before, after) => {
  const linkAt = (now) => (now < 4000 ? before : after);
  expect(simulate(linkAt, { from: 6500, to: 10_000 }).used).toBeGreaterThan(0.9);
  expect(simulate(linkAt, { from: 30_000, to: 40_000 }).usualQueueMs).toBeLessThan(50);
});

test.each([53, 56, 60, 70, 80])('a small window opens on a route that has grown from 40 ms to %i', (roundTripMs) => {
  const linkAt = (now) => (now < 4000 ? link(20, 40) : now < 7000 ? link(0.5, 40) : link(20, roundTripMs));
  const { used, usualQueueMs } = simulate(linkAt, { from: 10_000, to: 15_000 });
  expect(used).toBeGreaterThan(0.9);
  expect(usualQueueMs).toBeLessThan(30);
});

test.each([
  [{ ackJitterMs: 10 }, 0.95],
  [{ ackJitterMs: 40 }, 0.85],
  [{ ackJitterMs: 100 }, 0.75],
  [{ loss: 0.003 }, 0.85],
  [{ loss: 0.02, ackJitterMs: 20 }, 0.7],
])('with %o the window stays open and the queue short', (trouble, share) => {
  const { used, usualQueueMs } = simulate(() => ({ ...SLOW, ...trouble }), { from: 2000, to: 60_000 });
  expect(used).toBeGreaterThan(share);
  expect(usualQueueMs).toBeLessThan(80);
});

test.each([
  [10, 10, 100, 0.8],
  [10, 40, 150, 0.8],
  [50, 10, 100, 0.8],
  [50, 40, 60, 0.8],
  [50, 40, 150, 0.7],
])('%i Mbit/s and %i ms stay in use when up to %i ms of jitter set in', (rate, roundTripMs, jitterMs, share) => {
  const linkAt = (now) => link(rate, roundTripMs, now > 3000 && { jitterMs });
  for (const seed of [1, 2, 3]) {
    const { used, usualQueueMs } = simulate(linkAt, { from: 6000, to: 40_000, seed });
    expect(used, `seed ${seed}`).toBeGreaterThan(share);
    expect(usualQueueMs, `seed ${seed}`).toBeLessThan(jitterMs);
  }
});

test("under jitter a terminal's queue stays shorter than a transfer's", () => {
  const queueMs = (forTerminal) => simulate(() => link(10, 40, { jitterMs: 200 }), { forTerminal }).usualQueueMs;
  expect(queueMs(true)).toBeLessThan(queueMs(false) - 15);
});

test.each(LINKS)('the queue on %i Mbit/s and %i ms is short again after a spell of jitter', (rate, roundTripMs) => {
  const linkAt = (now) => link(rate, roundTripMs, now < 15_000 && { jitterMs: 150 });
  const { used, usualQueueMs } = simulate(linkAt, { from: 30_000, to: 40_000 });
  expect(used).toBeGreaterThan(0.93);
  expect(usualQueueMs).toBeLessThan(Math.max(25, roundTripMs / 3));
});

test.each([[[0, 3000]], [[0, 0, 2000, 7000]]])(
  'streams that start at %j share a link without outbidding each other',
  (starts) => {
    const { used, shares, usualQueueMs } = simulate(() => SLOW, { from: 10_000, to: 90_000, starts });
    expect(used).toBeGreaterThan(0.95);
    expect(Math.min(...shares)).toBeGreaterThan(0.3 / starts.length);
    expect(usualQueueMs).toBeLessThan(80);
  },
);
