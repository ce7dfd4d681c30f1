import { now } from '../clock';
import { noteBytes } from '../daemon/tiering';

/** More at a time is cheaper only in a daemon whose allocator was told to keep freed memory. */
const SWEEP_BYTES = (process.env.MALLOC_TOP_PAD_ ? 12 : 6) * 1024 * 1024;
/** Buffers that wait out an outage survive minor collections, and V8 would let 64 MB of them lie. */
const FULL_SWEEP_MS = 10_000;
/** So do the records of many small files on their way, with what they hold. The heap may grow by this much. */
const FULL_SWEEP_HEAP_BYTES = 8 * 1024 * 1024;

let sinceSweep = 0;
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
export function churned(bytes: number): void {
  noteBytes(bytes);
  sinceSweep += bytes;
  if (sinceSweep < SWEEP_BYTES) return;
  sinceSweep = 0;
  // Once glibc has been given back a block this large, it keeps twice as much instead of returning it at each sweep.
  if (!collect) Buffer.allocUnsafeSlow(2 * SWEEP_BYTES);
  collect ??= findCollector();
  if (now() - fullSweepAt < FULL_SWEEP_MS) {
    collect({ type: 'minor' });
    if (heapBytes() - sweptHeapBytes < FULL_SWEEP_HEAP_BYTES) return;
  }
  fullSweepAt = now();
  collect();
  sweptHeapBytes = heapBytes();
}
