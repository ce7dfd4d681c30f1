export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves with the first truthy result, and looks less often as time passes. `describe` says what was there instead. */
export async function until(check, describe = () => String(check), ms = 30_000) {
  const began = performance.now();
  for (const deadline = began + ms; ; await pause(Math.min(200, 20 + (performance.now() - began) / 20))) {
    const result = await check();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`waited ${ms} ms in vain: ${await describe()}`);
  }
}

/** A seeded source of numbers in [0, 1). */
export function seededRandom(seed) {
  let state = seed >>> 0 || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}
