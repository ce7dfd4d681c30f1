// The same scripts typed through hawser and through mosh at a round trip of 150 ms, with prediction on.
import { writeSync } from 'node:fs';
import { Screen } from '../src/screen/screen';
import { writeFile } from '../tests/lab/lab';
import { pause, seededRandom, until } from '../tests/lab/until';
import { bound, LONG_LINK, median, rounded } from './measure';
import { STARTERS } from './peers';

const WINDOW_MS = 20;
const [LEFT, RIGHT, BACKSPACE] = ['\x1b[D', '\x1b[C', '\x7f'];
/** A line with a slip that is taken back, and a word put into its middle. */
const line = (start, end) => [
  ...start,
  ...'teh',
  BACKSPACE,
  BACKSPACE,
  ...'he fox',
  LEFT,
  LEFT,
  LEFT,
  ...'red ',
  RIGHT,
  RIGHT,
  RIGHT,
  ...end,
];
const SHELL = [...line('echo ', '\r'), ...'echo the end\r', ...'true\r'];
const ZSHRC = `PS1='zsh$ '; HISTFILE=
source /usr/share/zsh-autosuggestions/zsh-autosuggestions.zsh
source /usr/share/zsh-syntax-highlighting/zsh-syntax-highlighting.zsh\n`;

/** How each is started, what it shows when it is ready, and the keys. */
const PROGRAMS = {
  bash: ["PS1='bash$ ' bash --norc", 'bash$', SHELL],
  'zsh with suggestions and highlighting': ['zsh', 'zsh$', SHELL],
  fish: [`fish -P -C 'function fish_prompt; printf "%s> " fish; end'`, 'fish>', SHELL],
  "vim's insert mode": [
    'vim -u NONE -N -i NONE -n +startinsert',
    '',
    [...line('over ', '\r'), ...'jumps a dog\r', ...'twice'],
  ],
  "Python's REPL": ['python3 -q', '>>>', [...line('print("', '")\r'), ...'sum(range(10))\r']],
  'bash in tmux': [`tmux -u -S ~/inner$$ -f /dev/null new "PS1='inner$ ' bash --norc"`, 'inner$', SHELL],
};

/** Follows a terminal, answers its queries, and notes when the text before its cursor changes. */
function watch(terminal) {
  const screen = new Screen({ cols: 80, rows: 24 }, 0);
  const seen = { changes: [], text: '' };
  const take = (chunk) => {
    const at = performance.now();
    for (const query of screen.write(chunk)) terminal.type(screen.answer(query));
    const { page } = screen.emulator;
    const text = page.lines.get(page.ybase + page.y).translateToString(false, 0, page.x);
    if (text !== seen.text) seen.changes.push({ at, text });
    seen.text = text;
  };
  take(terminal.bytes);
  terminal.pty.onData(take);
  return seen;
}

/** For each key: the text before the cursor as it is typed, 20 ms later, and when the next is due. */
async function typeScript(terminal, [command, prompt, keys], gapMs) {
  const seen = watch(terminal);
  await until(() => seen.text === 'host$ ');
  terminal.type(`clear; exec env ${command}\r`);
  await until(() => seen.text.trim() === prompt);
  await pause(2000);
  const steps = [];
  for (const key of keys) {
    const [before, at] = [seen.text, performance.now()];
    seen.changes = [];
    writeSync(terminal.pty.fd, key);
    await pause(gapMs(key));
    const early = seen.changes.findLast((change) => change.at - at <= WINDOW_MS);
    steps.push({ before, early: early?.text, ms: early && early.at - at, settled: seen.text });
  }
  terminal.pty.kill();
  return steps;
}

/** `truth` is the same script typed on loopback. */
function score(steps, truth) {
  const right = steps.filter(({ early }, index) => early === truth[index].settled);
  const wrong = steps.filter(
    ({ early }, index) =>
      early && !truth.slice(0, index + 1).some(({ before, settled }) => early === before || early === settled),
  );
  return {
    shown: (100 * right.length) / steps.length,
    wrong: (100 * wrong.length) / steps.length,
    times: right.map(({ ms }) => ms),
  };
}

export async function prediction(lab) {
  writeFile(lab.hostPath('.zshrc'), ZSHRC);
  await lab.laptop.must('connect', 'devbox');
  lab.link.reshape(LONG_LINK);
  const rows = [];
  const times = [];
  for (const [name, program] of Object.entries(PROGRAMS)) {
    const truth = await typeScript(STARTERS.ssh(lab, 'direct'), program, (key) => (key === '\r' ? 400 : 100));
    const scores = {};
    for (const tool of ['hawser', 'mosh']) {
      const random = seededRandom(7);
      // About 75 words a minute, with a look at the answer after Enter.
      const gapMs = (key) => (key === '\r' ? 600 : 80 + 160 * random());
      scores[tool] = score(await typeScript(await STARTERS[tool](lab, 'devbox', 'adaptive'), program, gapMs), truth);
    }
    const { hawser, mosh } = scores;
    const spell = ({ shown, wrong }) => `${rounded(shown)}%, ${rounded(wrong)}% wrong`;
    times.push(...hawser.times);
    rows.push({
      measure: `keys shown within ${WINDOW_MS} ms, long link: ${name}`,
      hawser: spell(hawser),
      peers: `mosh ${spell(mosh)}`,
      result: `${(hawser.shown / mosh.shown).toFixed(2)}× mosh`,
      target: '≥ 1×, no more wrong',
      missed: hawser.shown < mosh.shown || hawser.wrong > mosh.wrong,
    });
  }
  return [...rows, bound('key to its prediction', median(times), 'ms', 3)];
}
