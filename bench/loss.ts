import * as fs from 'node:fs';
import { ROOT } from '../tests/lab/lab';
import { pause } from '../tests/lab/until';
import { answerTime, compare, DONE, mean, quantile } from './measure';
import { mosh, shells } from './peers';

const [NEAR, FAR] = ['10.9.0.1', '10.9.0.2'];
const WARM_UP_MS = 30_000;
const TYPING_MS = Number(process.env.BENCH_TYPING_SECONDS ?? 80) * 1000;
const KEY_GAP_MS = 100;

/** Times of key to echo after the warm-up. Each key is another character, so no redrawn line can pass for an echo. */
async function type(terminal) {
  const samples = [];
  const start = performance.now() + WARM_UP_MS;
  for (let code = 0x4e00; performance.now() < start + TYPING_MS; code++) {
    const [key, counts] = [String.fromCodePoint(code), performance.now() >= start];
    const ms = await answerTime(terminal, key, Buffer.from(key).toString('latin1'));
    if (counts) samples.push(ms);
    await pause(KEY_GAP_MS);
  }
  return samples;
}

/** The kernel's own TCP and UDP over a round trip of 150 ms, on which `percent` of the packets are lost each way. */
export const loss = (percent, meanTarget, tailTarget) => async (lab) => {
  const network = lab.laptop.spawn(['python3', `${ROOT}/bench/lossy-network.py`, '75'], { input: null });
  await network.says('ready');
  const sshd = await lab.addSshd('far', NEAR);
  fs.appendFileSync(lab.knownHosts, `[${FAR}]:${sshd.port} ${sshd.publicKey}\n`);
  lab.configureSsh(`Host lossy\nHostName ${FAR}\nPort ${sshd.port}`);
  await lab.laptop.must('connect', 'direct');
  const terminals = { ...(await shells(lab, 'lossy', ['hawser'])), mosh: await mosh(lab, { listen: NEAR, dial: FAR }) };
  await terminals.mosh.see('host$');
  const echoing = `stty -icanon; ${DONE[0].trim()}; exec cat > /dev/null\r`;
  for (const terminal of Object.values(terminals)) await answerTime(terminal, echoing, DONE[1]);
  network.child.stdin.write(`${percent / 100}\n`);
  const [hawser, peer] = await Promise.all(Object.values(terminals).map(type));
  const row = (what, statistic, target) =>
    compare(what, { hawser: [statistic(hawser)], mosh: [statistic(peer)] }, 'mosh', target);
  const rows = [
    row(`real echo at 150 ms with ${percent}% loss each way, mean`, mean, meanTarget),
    row('the same, 95th percentile', (samples) => quantile(samples, 0.95), tailTarget),
  ];
  rows[0].hawser += `, ${hawser.length} keys, ${sshd.logins} logins`;
  return rows;
};
