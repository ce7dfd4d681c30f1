export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves with the first truthy result. `describe` says what was there instead. */
export async function until(check, describe = () => String(check), ms = 30_000) {
  for (const deadline = performance.now() + ms; ; await pause(20)) {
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
