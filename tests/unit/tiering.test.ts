import v8 from 'node:v8';
import { afterEach, expect, test, vi } from 'vitest';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** The module as a new process of Node 20 has it, on a simulated clock. */
async function process20() {
  vi.resetModules();
  vi.spyOn(process, 'versions', 'get').mockReturnValue({ ...process.versions, node: '20.0.0' });
  const tiering = await import('../../src/daemon/tiering');
  const setFlags = vi.spyOn(v8, 'setFlagsFromString').mockImplementation(() => {});
  vi.useFakeTimers();
  vi.spyOn(process, 'uptime').mockImplementation(() => Date.now() / 1000);
  tiering.prepareForKeys();
  const write = (gapsMs) => {
    for (const ms of gapsMs) tiering.noteSmallWrite(vi.advanceTimersByTime(ms));
  };
  return { ...tiering, write, isEager: () => setFlags.mock.lastCall[0].endsWith('optimization=2') };
}

const TYPING = Array(8).fill(150);

test('V8 optimises eagerly while someone types, and not for heartbeats', async () => {
  const { write, isEager } = await process20();
  write(Array(20).fill([5000, 0, 80, 0]).flat());
  expect(isEager()).toBe(false);
  write(TYPING);
  expect(isEager()).toBe(true);
  write([6000]);
  expect(isEager()).toBe(false);
});

test('a flood ends that, and its acknowledgements do not begin it', async () => {
  const { write, noteBytes, isEager } = await process20();
  write(TYPING);
  for (let frame = 0; frame < 20; frame++) write([8], noteBytes(65_536));
  expect(isEager()).toBe(false);
});
