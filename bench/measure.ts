import { writeSync } from 'node:fs';
import { pause } from '../tests/lab/until';

export const SLOW_LINK = { bitsPerSecond: 10e6, roundTripMs: 80, queueBytes: 256 * 1024 };
export const LONG_LINK = { bitsPerSecond: 100e6, roundTripMs: 150, queueBytes: 2 * 1024 * 1024 };

/** Keys for a shell, and its answer once all before them is done. */
export const DONE = ['echo QQ$((40 + 2))QQ\r', 'QQ42QQ'];

export function quantile(samples, share) {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

export const median = (samples) => quantile(samples, 0.5);
export const mean = (samples) => samples.reduce((sum, sample) => sum + sample) / samples.length;
export const rounded = (value) => String(Number(value.toPrecision(3)));

/** The median, and in brackets the quartiles. */
export function summary(samples, unit = 'ms') {
  return `${rounded(median(samples))} ${unit}${samples.length > 1 ? ` (${rounded(quantile(samples, 0.25))}–${rounded(quantile(samples, 0.75))})` : ''}`;
}

/** A row that sets hawser's samples against one peer's. `target` is the ratio to reach: at most, or with `atLeast` at least. */
export function compare(measure, { hawser, ...peers }, peer, target, { unit = 'ms', atLeast = false } = {}) {
  const ratio = median(hawser) / median(peers[peer]);
  return {
    measure,
    hawser: summary(hawser, unit),
    peers: Object.entries(peers)
      .map(([name, samples]) => `${name} ${summary(samples, unit)}`)
      .join('; '),
    result: `${ratio.toFixed(2)}× ${peer}`,
    target: target === undefined ? '' : `${atLeast ? '≥' : '≤'} ${target}×`,
    missed: target !== undefined && (atLeast ? ratio < target : ratio > target),
  };
}

/** A row with no peer. */
export function bound(measure, value, unit, target, { atLeast = false, peers = '' } = {}) {
  const missed = target !== undefined && (atLeast ? value < target : value > target);
  return {
    measure,
    hawser: `${rounded(value)} ${unit}`,
    peers,
    result: '',
    target: target === undefined ? '' : `${atLeast ? '≥' : '≤'} ${target} ${unit}`,
    missed,
  };
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Runs the contenders in turn, round after round, so that all meet the same weather. */
export async function inRounds(rounds, contenders) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, measure] of Object.entries(contenders)) samples[name].push(...[await measure(round)].flat());
  }
  return samples;
}

export async function succeeds(job) {
  const { code, stderr } = await job.done;
  if (code !== 0) throw new Error(`${job.child.spawnargs.join(' ')} ended with ${code}: ${stderr}`);
}

/** Resolves at the moment that the terminal shows the text, which polling could not tell. */
export function shows(terminal, text) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`no ${text} in ${JSON.stringify(terminal.text.slice(-300))}`)),
      60_000,
    );
    let tail = '';
    const listener = terminal.pty.onData((chunk) => {
      tail = tail.slice(-text.length) + chunk.toString('latin1');
      if (!tail.includes(text)) return;
      listener.dispose();
      clearTimeout(timer);
      resolve();
    });
  });
}

/** Types the keys and times the answer. */
export function answerTime(terminal, keys, answer) {
  const shown = shows(terminal, answer);
  return timed(() => writeSync(terminal.pty.fd, keys) && shown);
}

/** Times of key to echo, at a shell's prompt. */
export async function echoTimes(terminal, count, gapMs) {
  const samples = [];
  for (let index = 0; index < count; index++) {
    const key = 'xyzw'[index % 4];
    samples.push(await answerTime(terminal, key, key));
    await pause(gapMs);
    if (index % 40 < 39 && index < count - 1) continue;
    // Ctrl-U keeps the line short. Its echo holds none of the keys, so it cannot be taken for one.
    terminal.type('\x15');
    await pause(100);
  }
  return samples;
}
