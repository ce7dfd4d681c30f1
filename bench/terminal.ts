import * as fs from 'node:fs';
import { writeFile } from '../tests/lab/lab';
import { pause, seededRandom, until } from '../tests/lab/until';
import { answerTime, bound, compare, DONE, echoTimes, inRounds, median, SLOW_LINK, shows, timed } from './measure';
import { forEach, inTerminal, shells, ssh, tmux } from './peers';

/** Lines like a build's, of about 100 bytes, with three colours each. */
export function colouredLog(bytes) {
  const random = seededRandom(1);
  const word = () => Math.floor(random() * 2 ** 32).toString(36);
  const lines = [];
  for (let total = 0; total < bytes; total += lines.at(-1).length) {
    lines.push(
      `\x1b[2m12:${String(lines.length).padStart(7, '0')}\x1b[0m \x1b[3${1 + (lines.length % 6)}mINFO\x1b[0m compiled \x1b[1msrc/${word()}/${word()}.ts\x1b[0m in ${Math.floor(random() * 900)} ms (${word()})\n`,
    );
  }
  return lines.join('');
}

export async function echo(lab) {
  const terminals = await shells(lab, 'direct', ['hawser', 'ssh', 'mosh']);
  return [
    compare(
      'key to echo, loopback',
      await inRounds(
        5,
        forEach(terminals, (terminal, name) => echoTimes(terminal, name === 'mosh' ? 20 : 120, 5)),
      ),
      'ssh',
      2.5,
    ),
  ];
}

/** Times of printing the text through each tool. */
async function printing(lab, text, names) {
  writeFile(lab.hostPath('text'), text);
  const expected = Buffer.from(text.replaceAll('\n', '\r\n'));
  const terminals = await shells(lab, 'direct', names);
  const run = async (terminal, name) => {
    terminal.chunks = [];
    const ms = await answerTime(terminal, `clear; cat ~/text; ${DONE[0]}`, DONE[1]);
    if (name !== 'ssh+tmux' && !terminal.bytes.includes(expected))
      throw new Error(`${name} did not deliver every byte`);
    // hawser's screen models catch up once the output has paused, and must not do so in a peer's time.
    await pause(name === 'hawser' ? 1500 : 100);
    return ms;
  };
  return inRounds(5, forEach(terminals, run));
}

export async function cat(lab) {
  const samples = await printing(lab, colouredLog(34e6), ['hawser', 'ssh', 'ssh+tmux']);
  return [compare('`cat` of a 34 MB coloured log, loopback', samples, 'ssh', 1.3)];
}

export async function redraw(lab) {
  const frames = [];
  for (let total = 0; total < 18e6; total += Buffer.byteLength(frames.at(-1))) {
    const line = (task) => {
      const done = (frames.length + 7 * task) % 21;
      const bar = '█'.repeat(done) + '░'.repeat(20 - done);
      return `\x1b[2K\x1b[36m${'⠋⠙⠹⠸⠼⠴⠦⠧'[done % 8]}\x1b[0m tâche ${task} 構築 \x1b[32m${bar}\x1b[0m ${frames.length}\n`;
    };
    frames.push(`${frames.length > 0 ? '\x1b[4A' : ''}${[1, 2, 3, 4].map(line).join('')}`);
  }
  const samples = await printing(lab, frames.join(''), ['hawser', 'ssh']);
  return [compare('18 MB of four lines redrawn in place, with non-ASCII text, loopback', samples, 'ssh', 1.7)];
}

export async function interrupt(lab) {
  writeFile(lab.hostPath('log'), colouredLog(1e6));
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW_LINK);
  const terminals = await shells(lab, 'devbox', ['hawser', 'ssh', 'mosh']);
  const run = async (terminal) => {
    terminal.type('clear; sh -c "while cat ~/log; do :; done"\r');
    await pause(2500);
    const ms = await answerTime(terminal, `\x03${DONE[0]}`, DONE[1]);
    terminal.chunks = [];
    return ms;
  };
  return [
    compare(
      "Ctrl-C in a flood to the next command's answer, slow link",
      await inRounds(3, forEach(terminals, run)),
      'ssh',
      0.4,
    ),
  ];
}

export async function attach(lab) {
  const { laptop } = lab;
  const log = colouredLog(1.2e6);
  writeFile(lab.hostPath('log'), log);
  const program = (lines) => `tail -n ${lines} ~/log; echo painted; exec cat`;
  await laptop.must('new', '-d', 'devbox:short', '-c', program(200));
  await laptop.must('new', '-d', 'devbox:full', '-c', program(11_000));
  await lab.onHost(tmux(lab, 'new', '-d', program(200))).done;
  lab.link.reshape(SLOW_LINK);
  await pause(1500);
  /** The times until each of the texts shows. */
  const timesUntil = async (open, ...texts) => {
    const startedAt = performance.now();
    const terminal = open();
    const times = await Promise.all(
      texts.map((text) => shows(terminal, text).then(() => performance.now() - startedAt)),
    );
    await pause(300);
    terminal.pty.kill('SIGTERM');
    await terminal.exited;
    return times;
  };
  const hawser = (name, ...more) => timesUntil(() => laptop.terminal(['attach', `devbox:${name}`]), 'painted', ...more);
  const lastOfHistory = /12:\d+/.exec(log.split('\n').at(-30))[0];
  const whole = [];
  const { warm, full, cold, peer } = await inRounds(5, {
    warm: () => hawser('short'),
    full: () => hawser('full', lastOfHistory).then(([screen, history]) => whole.push(history) && screen),
    cold: () =>
      laptop
        .must('disconnect', 'devbox')
        .then(() => pause(200))
        .then(() => hawser('short')),
    peer: () => timesUntil(() => inTerminal(lab, ssh(lab, '-t', 'devbox', ...tmux(lab, 'attach'))), 'painted'),
  });
  const row = (measure, samples, target) => compare(measure, { hawser: samples, 'ssh+tmux': peer }, 'ssh+tmux', target);
  return [
    row('attach to painted screen, tunnel up, slow link', warm, 0.5),
    row('the same with 10,000 lines of history to bring', full, 0.5),
    row('the same, until that history has come too', whole),
    row('attach with no tunnel, bundle present', cold, 1.2),
  ];
}

export async function wake(lab) {
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(SLOW_LINK);
  const terminal = lab.laptop.terminal(['new', 'devbox', '-c', 'touch news; tail -s 0.01 -f news']);
  await until(() => fs.existsSync(lab.hostPath('news')));
  const { samples } = await inRounds(5, {
    samples: async (round) => {
      await pause(1000);
      lab.laptop.signalAll('SIGSTOP');
      lab.link.silence();
      fs.appendFileSync(lab.hostPath('news'), `news ${round}\n`);
      await pause(3000);
      lab.link.restore();
      const shown = shows(terminal, `news ${round}`);
      lab.laptop.signalAll('SIGCONT');
      return timed(() => shown);
    },
  });
  return [bound('wake on another network to live output, slow link', median(samples), 'ms', 2000)];
}
