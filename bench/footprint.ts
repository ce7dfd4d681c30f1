import * as fs from 'node:fs';
import { writeFile } from '../tests/lab/lab';
import { privateBytes } from '../tests/lab/processes';
import { pause } from '../tests/lab/until';
import { bound, compare, echoTimes, inRounds, median, rounded, succeeds, timed } from './measure';
import { shells } from './peers';
import { colouredLog } from './terminal';

const running =
  (lab, ...argv) =>
  () =>
    timed(() => succeeds(lab.laptop.spawn([process.execPath, ...argv])));
const hawser = (lab, ...args) => running(lab, lab.laptop.hawserPath, ...args);

/** Time on a processor so far, in ms, over all threads. */
function cpuMs(pid) {
  return fs
    .readdirSync(`/proc/${pid}/task`)
    .reduce(
      (sum, task) => sum + Number.parseInt(fs.readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10) / 1e6,
      0,
    );
}

export async function start(lab) {
  await lab.laptop.must('new', '-d', 'direct:work');
  await pause(1000);
  const { ls, help, complete, node } = await inRounds(31, {
    ls: hawser(lab, 'ls', 'direct'),
    help: hawser(lab, '--help'),
    complete: hawser(lab, 'complete', '--', 'attach', 'direct:'),
    node: running(lab, '-e', '0'),
  });
  return [
    compare('`ls` with the tunnel up', { hawser: ls, '`node -e 0`': node }, '`node -e 0`', 2),
    compare('`--help`', { hawser: help, '`node -e 0`': node }, '`node -e 0`', 2),
    bound('completion of live sessions', median(complete), 'ms', 300),
  ];
}

export async function memory(lab) {
  writeFile(lab.hostPath('log'), colouredLog(20e6));
  const megabytesAfter = async (name, cols, command) => {
    await lab.laptop.must(
      'new',
      '-d',
      `direct:${name}`,
      '--cols',
      String(cols),
      '-c',
      `${command}; echo printed; exec cat`,
    );
    await lab.laptop.must('wait', `direct:${name}`, '--match', 'printed');
    await pause(4000);
    const bytes = privateBytes(lab.hostProcesses('keeper.cjs')[0].pid);
    await lab.laptop.must('kill', `direct:${name}`);
    await pause(300);
    return bytes / 1e6;
  };
  return [
    bound('private memory of an idle session', await megabytesAfter('idle', 80, 'head -n 20 log'), 'MB', 20),
    bound('the same with full history, 80 columns', await megabytesAfter('narrow', 80, 'cat log'), 'MB', 50),
    bound('the same with full history, 200 columns', await megabytesAfter('wide', 200, 'cat log'), 'MB', 50),
  ];
}

/** V8 goes on collecting for some seconds after a process has become idle. */
const SETTLE_MS = 12_000;

/** The share of a core that the processes take together, in percent. */
async function idleShare(processes, ms) {
  const total = () => processes.reduce((sum, { pid }) => sum + cpuMs(pid), 0);
  const before = total();
  await pause(ms);
  return (100 * (total() - before)) / ms;
}

export async function idle(lab) {
  await shells(lab, 'direct', ['hawser']);
  const ticking = lab.laptop.spawn([process.execPath, '-e', 'setInterval(() => {}, 1000)']);
  await pause(2 * SETTLE_MS);
  const [share, floor] = await Promise.all(
    [lab.laptop.processes('.cjs'), [ticking.child]].map((processes) => idleShare(processes, 30_000)),
  );
  ticking.child.kill();
  const peers = `Node that only wakes once a second ${rounded(floor)} %`;
  return [bound('idle CPU of the laptop, attached', share, '% of a core', 0.15, { peers })];
}

export async function many(lab) {
  const { hawser: terminal } = await shells(lab, 'direct', ['hawser']);
  const rows = [];
  let made = 1;
  for (const count of [10, 100]) {
    const make = async () => {
      while (made < count) await lab.laptop.must('new', '-d', `direct:s${made++}`);
    };
    await Promise.all([make(), make()]);
    await pause(SETTLE_MS);
    const share = count === 100 && (await idleShare(lab.hostProcesses('.cjs'), 10_000));
    if (count === 100) rows.unshift(bound('idle CPU of a host with 100 sessions', share, '% of a core', 1));
    const all = [...lab.hostProcesses('.cjs'), ...lab.laptop.processes('.cjs')];
    const bytes = all.reduce((sum, { pid }) => sum + privateBytes(pid), 0);
    rows.push(bound(`${count} sessions: private memory of all processes`, bytes / 1e6, 'MB'));
    rows.push(
      compare(
        `${count} sessions: \`ls\``,
        await inRounds(9, { hawser: hawser(lab, 'ls', 'direct'), '`node -e 0`': running(lab, '-e', '0') }),
        '`node -e 0`',
      ),
    );
    const quiet = await echoTimes(terminal, 100, 5);
    const flood = lab.laptop.terminal(['new', 'direct:flood', '--', 'yes', 'x'.repeat(70)]);
    flood.pty.onData(() => flood.chunks.splice(0));
    await pause(1500);
    rows.push(
      compare(
        `${count} sessions: echo while another, attached, floods`,
        { hawser: await echoTimes(terminal, 100, 5), idle: quiet },
        'idle',
      ),
    );
    await lab.laptop.must('kill', 'direct:flood');
    await flood.exited;
    await pause(300);
  }
  return rows;
}
