// Prediction, the status bar and switching, with tmux as the judge.
import { expect, test } from 'vitest';
import { openLab, pause, seededRandom, until } from '../lab';
import { firstBreak, numbersIn } from '../lab/programs';

const SLOW = { bitsPerSecond: 100e6, roundTripMs: 300, queueBytes: 1e6 };
const lastRow = (pane) => pane.screen().split('\n').at(-2);

test('on a slow link keys show before their echo, a password never does, and no trace is left', async () => {
  const lab = await openLab();
  const panes = [];
  for (const when of ['always', 'never']) {
    panes.push(lab.laptop.pane(['hawser', 'new', `devbox:${when}`, '--predict', when], { cols: 40, rows: 8 }));
    await panes.at(-1).see('host$');
  }
  const [pane, plain] = panes;
  const log = lab.laptop.path('written');
  pane.tmux('pipe-pane', `cat > ${log}`);
  lab.link.reshape(SLOW);
  const press = (...keys) => {
    for (const one of panes) one.keys(...keys);
  };
  const settled = (text) => Promise.all(panes.map((one) => one.see(text)));
  press('r');
  await settled('host$ r');
  // With the link silent, only a prediction can show a key. One may be tried before its epoch is confirmed.
  await until(async () => {
    await pause(500);
    lab.link.silence();
    press('e');
    const shown = await pane.see('host$ re', 400).catch(() => false);
    lab.link.restore({ sameNetwork: true });
    await plain.see('host$ re');
    press('BSpace');
    await plain.gone('host$ re');
    return shown;
  });
  press('ead -s -p pw: x; expr length $x', 'Enter');
  await settled('\npw:');
  for (const key of 'ZQZQZQ') await pause(150, press(key));
  press('Enter');
  await settled('pw:6');
  const random = seededRandom(3);
  const keys = [...'abcdefg漢é', 'Space', 'Left', 'Left', 'Right', 'BSpace'];
  press('#');
  for (let count = 0; count < 70; count++) await pause(20, press(keys[Math.floor(random() * keys.length)]));
  press('C-a', '#', 'Enter', 'echo $((6 * 7))', 'Enter');
  await settled('42\nhost$');
  const history = (one) => one.screen('-e', '-S', '-').replace(/\n+hawser:.*/g, '');
  await expect.poll(() => [history(pane), pane.state()], { timeout: 15_000 }).toEqual([history(plain), plain.state()]);
  expect((await lab.laptop.spawn(['cat', log]).done).stdout).not.toMatch(/[ZQ]/);
});

test('the status bar keeps its row through floods, clears and resizes, counts who waits, and gives the row back', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:other', '-c', `printf '\\a'; exec cat`);
  const pane = lab.laptop.pane(undefined, { cols: 70, rows: 12 });
  await pane.see('laptop$');
  pane.line('hawser new devbox:s --status-bar');
  await pane.see('host$');
  const barShows = (pattern) => expect.poll(() => lastRow(pane), { timeout: 15_000 }).toMatch(pattern);
  await barShows(/^ devbox:s │ \w+ \d+s │ [\d.<]+ ?ms │ 1 wants attention/);
  pane.line(`seq -f '#%g;' 300; printf '\\033[2J\\033[r\\033[99;1H'; stty size`);
  await pane.see('11 70');
  let printed = 300;
  for (const [cols, rows] of [
    [70, 20],
    [70, 6],
    [60, 14],
  ]) {
    pane.resize(cols, rows);
    await until(async () => (await lab.laptop.json('status', 'devbox:s')).rows === rows - 1);
    pane.line(`seq -f '#%g;' ${printed + 1} ${printed + 30}`);
    printed += 30;
    await pane.see(`#${printed};\nhost$`);
    await barShows(/^ devbox:s/);
  }
  pane.type('~.');
  await pane.see('detached');
  pane.line('seq 20');
  await pane.see('20\nlaptop$');
  const numbers = numbersIn(pane.history());
  expect([numbers.length, firstBreak(numbers), lastRow(pane)]).toEqual([printed, undefined, 'laptop$']);
  expect(pane.history()).not.toContain('│');
});

test('the escape key and s open a board that renames, kills, creates and attaches, and Esc returns', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:doomed', '-c', 'exec cat');
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:first', '--escape-key', 'C-^']);
  await pane.see('host$');
  pane.line(`printf '\\033[?1002h\\033[32mgreen\\n'`);
  pane.type('half typed');
  await pane.see('green\nhost$ half typed');
  const before = pane.picture();
  const open = async () => {
    pane.keys('C-^', 's');
    await pane.see('> devbox:');
  };
  await open();
  pane.keys('r', 'doomed', 'Enter');
  await pane.see(/already/);
  pane.keys('r', 'main', 'Enter');
  await pane.see('> devbox:main');
  pane.keys('Up', 'x');
  await pane.see('kill devbox:doomed?');
  pane.keys('y');
  await pane.gone('devbox:doomed');
  pane.keys('Escape');
  await expect.poll(() => pane.picture(), { timeout: 15_000 }).toEqual(before);

  await open();
  pane.keys('n', 'second', 'Enter');
  await until(() => /^host\$\s*$/.test(pane.screen()));
  pane.line('echo in $HAWSER_SESSION_NAME');
  await pane.see('in second');
  await open();
  pane.keys('k', 'Enter');
  await pane.see('green\nhost$ half typed');
  await expect.poll(() => pane.state().mouse_button_flag).toBe(1);
  pane.keys('C-^', '.');
  await pane.see('detached from devbox:main');
});
