// Prediction, the status bar and switching, with tmux as the judge.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLab, pause, rootTest, seededRandom, until, writeFile } from '../lab';
import { PASSWORD, withPasswords } from '../lab/accounts';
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

test('resizes and outages in the middle of predicted keys leave no trace', async () => {
  const lab = await openLab();
  const names = ['always', 'never'];
  const panes = names.map((when) =>
    lab.laptop.pane(
      ['hawser', 'new', `devbox:${when}`, '--predict', when, '--', 'env', 'PS1=host$ ', 'bash', '--norc'],
      { cols: 40, rows: 8 },
    ),
  );
  for (const pane of panes) await pane.see('host$');
  lab.link.reshape(SLOW);
  const random = seededRandom(Number(process.env.TEST_SEED ?? 1));
  const pick = (list) => list[Math.floor(random() * list.length)];
  const press = (...keys) => {
    for (const pane of panes) pane.keys(...keys);
  };
  const type = async (count) => {
    for (let left = count; left > 0; left--) await pause(60, press(pick([...'abcdefg漢é', 'Left', 'Right', 'BSpace'])));
  };
  for (let round = 0; round < 4; round++) {
    press('#');
    await pause(1000);
    await type(4);
    // The host must meet keys and resize in the same order in both sessions, so the link holds them back together.
    lab.link.silence();
    await type(3);
    const size = [pick([36, 44, 50]), pick([6, 10])];
    if (round % 2 === 1) for (const pane of panes) pane.resize(...size);
    else await pause(2500);
    lab.link.restore({ sameNetwork: round !== 2 });
    press('C-a', '#', 'Enter', `echo $((${round} + 40))`, 'Enter');
    for (const pane of panes) await pane.see(`4${round}\nhost$`);
  }
  const seen = (pane) => [pane.screen('-e', '-S', '-').replace(/\n+hawser:.*/g, ''), pane.state()];
  await expect.poll(() => seen(panes[0]), { timeout: 15_000 }).toEqual(seen(panes[1]));
});

rootTest('a password for real sudo or a nested ssh is never written', async () => {
  const lab = await openLab();
  await withPasswords(lab);
  lab.sshd.options = ['PasswordAuthentication yes'];
  writeFile(join(lab.dir, 'pam.d/sudo'), fs.readFileSync(join(lab.dir, 'pam.d/sshd')));
  const sudoers = writeFile(
    join(lab.dir, 'sudoers'),
    'Defaults targetpw,!fqdn,timestamp_timeout=0\nnobody ALL=(root) /bin/echo\n',
    0o440,
  );
  const terminal = await lab.laptop.shell(['new', 'devbox:s', '--predict', 'always']);
  await terminal.run(`mount --bind ${sudoers} /etc/sudoers`);
  lab.link.reshape(SLOW);
  for (const [number, command] of [
    'setpriv --reuid nobody sudo /bin/echo',
    `ssh -F ${lab.sshConfig} -o PubkeyAuthentication=no direct echo`,
  ].entries()) {
    const before = terminal.text.length;
    terminal.type(`${command} in$((${number}))`);
    for (const key of 'side') await pause(300, terminal.type(key));
    const from = terminal.text.length;
    terminal.type('\r');
    await until(
      () => /assword[^\n]*: /.test(terminal.text.slice(before)),
      () => terminal.text,
    );
    for (const key of `ZQ\x7f\x7f${PASSWORD}\r`) await pause(80, terminal.type(key));
    await terminal.see(`in${number}side\r`);
    expect(terminal.text.slice(from).replace(/\x1b\[[\d;?]*\w/g, '')).not.toMatch(/[ZQ9]|orse/);
  }
});
