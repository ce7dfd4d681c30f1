// Code on the path of an echo runs a few times a second, far too seldom for V8 to optimise it unasked. So V8 is told
// to count in small ticks, and to act on the first few while someone types. Otherwise it waits for so many that
// only hot loops get there: compiling the rest would cost a flood, or an idle process, more than it saves.
import { now } from '../clock';
import { SMALL_BYTES } from '../stream/sizes';

/** Later versions have a quicker middle tier, and none of these flags. */
const COUNTS_TICKS = process.versions.node.startsWith('20.');
const SMALL_TICKS = '--interrupt-budget=2000 --max-bytecode-size-for-early-opt=0';
const EAGER = '--ticks-before-optimization=2';
const PATIENT = '--ticks-before-optimization=1000';
/** About V8's own measure, which pays once so much data has passed. */
const USUAL = { flags: '--ticks-before-optimization=100', afterBytes: 192 * 1024 * 1024 };
const EAGER_MS = 5000;
/** More than this is a flood, which needs the processors for itself and gets optimised anyway. */
const FLOOD_BYTES = 256 * 1024;
/** So many writes in a row with such gaps are typing. Heartbeats come in shorter runs. */
const TYPING = { writes: 6, minGapMs: 1, maxGapMs: 600 };

let prepared = false;
let allowed = true;
let eager: NodeJS.Timeout | undefined;
let bulkBytes = 0;
let allBytes = 0;
let run = 0;
let lastAt = 0;

function setFlags(flags: string): void {
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  setFlagsFromString(flags);
}

/** Keys may pass through this process from now on. Not for its start, which this would slow and make larger. */
export function prepareForKeys(): void {
  if (!prepared) setFlags(`--always-sparkplug ${COUNTS_TICKS ? `${SMALL_TICKS} ${PATIENT}` : ''}`);
  prepared = true;
}

export function allowEagerOptimising(on: boolean): void {
  allowed = on;
}

/** Is told of each write that may be a key or an echo. */
export function noteSmallWrite(): void {
  if (eager || !(COUNTS_TICKS && prepared && allowed)) return;
  const gapMs = now() - lastAt;
  lastAt += gapMs;
  if (gapMs > TYPING.maxGapMs) run = 0;
  if (gapMs < TYPING.minGapMs || ++run < TYPING.writes) return;
  eager = setTimeout(bePatient, EAGER_MS).unref();
  bulkBytes = 0;
  setFlags(EAGER);
}

/** Is told of all data that passes. */
export function noteBytes(bytes: number): void {
  bulkBytes += bytes;
  allBytes += bytes;
  // The small writes around a large piece are its acknowledgements.
  if (bytes >= SMALL_BYTES) run = 0;
  const nowUsual = COUNTS_TICKS && prepared && allBytes >= USUAL.afterBytes && allBytes - bytes < USUAL.afterBytes;
  if (nowUsual || (eager && bulkBytes > FLOOD_BYTES)) bePatient();
}

function bePatient(): void {
  clearTimeout(eager);
  eager = undefined;
  setFlags(allBytes < USUAL.afterBytes ? PATIENT : USUAL.flags);
}
