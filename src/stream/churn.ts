import { now } from '../clock';
import { noteBytes } from '../daemon/tiering';

const MIB = 1024 * 1024;
/**
 * How much data may pass each step between sweeps. The same bytes pass several, so each is counted by itself.
 * Sweeping too often costs memory too, because a buffer that is still on its way at two sweeps counts as old.
 */
const SWEEP_BYTES = {
  received: 6 * MIB,
  sent: 6 * MIB,
  /** More at a time is cheaper only in a daemon whose allocator was told to keep freed memory. */
  spliced: (process.env.MALLOC_TOP_PAD_ ? 12 : 6) * MIB,
  /** Each byte leaves three or four copies behind. */
  encrypted: 2 * MIB,
};
type Step = keyof typeof SWEEP_BYTES;
const NOTHING: Readonly<Record<Step, number>> = { received: 0, sent: 0, spliced: 0, encrypted: 0 };
/** Buffers that wait out an outage survive minor collections, and V8 would let 64 MB of them lie. */
const FULL_SWEEP_MS = 10_000;
/** So do the records of many small files on their way, with what they hold. The heap may grow by this much. */
const FULL_SWEEP_HEAP_BYTES = 8 * MIB;

let sinceSweep = { ...NOTHING };
let fullSweepAt = 0;
let sweptHeapBytes = 0;
let collect: ((options?: { type: 'minor' }) => void) | undefined;

function findCollector(): NonNullable<typeof collect> {
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  const { runInNewContext }: typeof import('node:vm') = require('node:vm');
  setFlagsFromString('--expose-gc');
  return runInNewContext('gc');
}

function heapBytes(): number {
  const { getHeapStatistics }: typeof import('node:v8') = require('node:v8');
  return getHeapStatistics().used_heap_size;
}

/**
 * Counts bulk data that has passed through this process. Buffers are large but their objects small, so V8 lets
 * them pile up and then runs full collections, a third of a tunnel's time. A minor one now and then is nearly free.
 */
export function churned(step: Step, bytes: number): void {
  noteBytes(bytes);
  sinceSweep[step] += bytes;
  if (sinceSweep[step] < SWEEP_BYTES[step]) return;
  sinceSweep = { ...NOTHING };
  // Once glibc has been given back a block this large, it keeps twice as much instead of returning it at each sweep.
  if (!collect) Buffer.allocUnsafeSlow(2 * SWEEP_BYTES.received);
  collect ??= findCollector();
  if (now() - fullSweepAt < FULL_SWEEP_MS) {
    collect({ type: 'minor' });
    if (heapBytes() - sweptHeapBytes < FULL_SWEEP_HEAP_BYTES) return;
  }
  fullSweepAt = now();
  collect();
  sweptHeapBytes = heapBytes();
}
