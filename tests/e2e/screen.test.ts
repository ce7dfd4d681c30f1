import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { openLab, pause, signal, until, writeFile } from '../lab';
import { firstBreak, keyLogger, numbersIn } from '../lab/programs';

const TEXT = Array.from({ length: 200 }, (_, index) => `int line${index} = ${index}; /* 漢字 😀 é */\n`).join('');
const STILL_LIFE = [
  '\\033[1;31mbold red \\033[0;2;38;5;200mdim \\033[0;1mbold \\033[0;48;2;1;2;3;4:3m漢字😀\\033[0m\\r\\n',
  `${'wrap'.repeat(25)}\\r\\n\\033(0lqk\\033(B\\r\\n`,
  '\\033]2;my title\\007\\033[?1h\\033=\\033[?1002h\\033[?1006h\\033[?2004h\\033[?25l\\033[5;20r\\033[9;13Hdone\\033[7m',
].join('');

const PROGRAMS = {
  vim: {
    argv: ['vim', '-u', 'NONE', '-N', '-i', 'NONE', '-n', '+syntax on', '+set nu ls=2 mouse=a', '+40', 'text.c'],
    shows: /line45[\s\S]*text\.c/,
  },
  less: { argv: ['env', 'LESSHISTFILE=-', 'less', '-N', '+/line60', 'text.c'], shows: /line82.*\ntext\.c/ },
  'a nested tmux': {
    argv: [
      'sh',
      '-c',
      'exec tmux -u -S "$HOME/inner$$" -f /dev/null new -n w "head -n 9 text.c; cat" \\; set status-right R \\; set mouse on \\; split-window -h "echo right; cat"',
    ],
    shows: /right[\s\S]*R/,
  },
  'a program that never repaints': { argv: ['sh', '-c', `printf '${STILL_LIFE}'; exec sleep 1000`], shows: 'done' },
  'one that stays on the alternate screen': {
    argv: ['sh', '-c', `echo under; printf '\\033[?1049h\\033[H${STILL_LIFE}'; exec sleep 1000`],
    shows: 'done',
  },
};

/** Cells with their attributes. tmux spells the same attributes in more than one way, depending on how they came about. */
function settled(pane) {
  const picture = pane.picture();
  return {
    ...picture,
    cells: picture.cells
      .replace('\x0elqk', '┌─┐')
      .replace('\x0f', '')
      .replace(/ *((?:\x1b\[[\d;]*m)*) *$/gm, '')
      .replace(/\x1b\[(0|39|49)m/g, ''),
  };
}

test.each(Object.keys(PROGRAMS))('after the laptop dies, another one shows %s as tmux itself would', async (name) => {
  const { argv, shows } = PROGRAMS[name];
  const lab = await openLab();
  for (const home of [lab.hostHome, lab.laptop.home]) writeFile(`${home}/text.c`, TEXT);
  const direct = lab.laptop.pane(argv);
  const first = lab.laptop.pane(['hawser', 'new', 'devbox:s', '--', ...argv]);
  await Promise.all([direct.see(shows), first.see(shows)]);
  lab.laptop.signalAll('SIGKILL');

  const second = lab.otherLaptop().pane(['hawser', 'attach', 'devbox:s']);
  await second.see(shows);
  await expect.poll(() => settled(second), { timeout: 10_000 }).toEqual(settled(direct));
  if (argv[0] === 'sh' && shows === 'done') expect(second.show('#{pane_title}')).toBe('my title');
});

test('at another size, history is rewrapped into the scrollback and a full-screen program fits', async () => {
  const lab = await openLab();
  writeFile(lab.hostPath('text.c'), TEXT);
  writeFile(lab.laptop.path('text.c'), TEXT);
  const long = `${'漢x'.repeat(40)}end`;
  const first = lab.laptop.pane(['hawser', 'new', 'devbox:s'], { cols: 100, rows: 30 });
  await first.see('host$');
  first.line(`seq -f '#%g;' 500; echo ${long}; less text.c`);
  await first.see('line28');
  lab.laptop.signalAll('SIGKILL');

  const size = { cols: 61, rows: 17 };
  const second = lab.laptop.pane(['hawser', 'attach', 'devbox:s'], size);
  const direct = lab.laptop.pane(['less', 'text.c'], size);
  await direct.see('line15');
  const withoutPrompt = (pane) => pane.screen().split('\n').slice(0, 16);
  await expect.poll(() => withoutPrompt(second), { timeout: 10_000 }).toEqual(withoutPrompt(direct));
  second.type('q');
  await second.see(`${long}\nhost$`);
  expect([numbersIn(second.history()).length, firstBreak(numbersIn(second.history()))]).toEqual([500, undefined]);
});

test('keyboard modes come back on attach, and go off again on detach', async () => {
  const lab = await openLab();
  const modes = '\\033[>1u\\033[>11u\\033[>4;2m\\033[?2004h\\033[?1004h\\033[5 q';
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...keyLogger(lab.hostPath('typed'), modes));
  await lab.laptop.must('wait', 'devbox:s', '--match', 'ready');
  const terminal = lab.laptop.terminal(['attach', 'devbox:s']);
  await terminal.see('\x1b[>1u\x1b[>11u');
  for (const mode of ['[>4;2m', '[?2004h', '[?1004h', '[5 q']) expect(terminal.text).toContain(`\x1b${mode}`);
  const shown = terminal.text.length;
  // Enter, then Shift and the key under Escape, then the full stop, each with its release, as kitty sends them.
  terminal.type('\x1b[13u\x1b[13;1:3u\x1b[57441;2u\x1b[96:126;2u\x1b[96:126;2:3u\x1b[57441;1:3u\x1b[46u');
  expect(await terminal.exited).toBe(0);
  for (const mode of ['[<2u', '[>4;0m', '[?2004l', '[?1004l', '[0 q'])
    expect(terminal.text.slice(shown)).toContain(`\x1b${mode}`);
});

const WAYS_OUT = {
  detach: (_, pane) => pane.type('\r~.'),
  'the detach key': (_, pane) => pane.keys('C-]'),
  exit: (lab) => lab.laptop.must('kill', 'devbox:s'),
  'an error': (lab) => lab.laptop.must('disconnect', 'devbox'),
  SIGTERM: (lab) => signal(lab.laptop.processes('hawser new')[0].pid, 'SIGTERM'),
  suspend: (_, pane) => pane.type('\r~\x1a'),
};

test.each(Object.keys(WAYS_OUT))('leaving by %s hands back a sane terminal', async (way) => {
  const lab = await openLab();
  writeFile(lab.hostPath('draw'), `printf '\\033[?1049h${STILL_LIFE}\\033[4h\\033[?7l\\033(0'; exec cat`);
  const pane = lab.laptop.pane();
  await pane.see('laptop$');
  pane.line('stty -g > before; hawser new devbox:s --detach-key C-] -- sh draw');
  const sane = pane.state();
  await pane.see('done');
  await WAYS_OUT[way](lab, pane);
  await until(
    () => /laptop\$\s*$/.test(pane.screen()),
    () => pane.screen(),
  );
  pane.line('clear; stty -g | cmp - before && echo "qqq $((1 + 1))"');
  await pane.see('qqq 2\nlaptop$');
  expect(pane.screen('-e')).not.toMatch(/\x1b|\x0e/);
  expect({ ...pane.state(), cursor_x: 0, cursor_y: 0 }).toEqual({ ...sane, cursor_x: 0, cursor_y: 0 });
  if (way !== 'suspend') return;
  pane.line('fg');
  await pane.see('done');
  await expect.poll(() => pane.state()).toMatchObject({ alternate_on: 1, mouse_sgr_flag: 1, scroll_region_upper: 4 });
});

test('--no-escape passes tildes on, and --no-redraw shows only new output', async () => {
  const lab = await openLab();
  const file = lab.hostPath('typed');
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...keyLogger(file, '\\033[?2004h'));
  await lab.laptop.must('wait', 'devbox:s', '--match', 'ready');
  const terminal = lab.laptop.terminal(['attach', 'devbox:s', '--no-escape', '--no-redraw']);
  await terminal.see('\x1b[?2004h');
  terminal.type('\r~.');
  await until(() => fs.readFileSync(file, 'utf8') === '\r~.');
  expect(terminal.text).not.toContain('ready');
});

/** Asks for the cursor's place whenever the file `ask` appears, and logs all input. */
const ASKER = [
  'sh',
  '-c',
  `stty raw -echo; (while :; do [ -e ask ] && rm ask && printf '\\033[6nasked'; sleep 0.05; done) & printf ready; exec cat > typed`,
];

async function answersTo(lab, ask) {
  const typed = () => fs.readFileSync(lab.hostPath('typed'), 'latin1');
  const before = typed().length;
  writeFile(lab.hostPath('ask'), '');
  await ask?.();
  await until(() => typed().length > before);
  await pause(500);
  return typed()
    .slice(before)
    .match(/\x1b\[\d+;\d+R/g).length;
}

test('a query gets one answer with no client, with two, and with one that is cut off', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...ASKER);
  await lab.laptop.must('wait', 'devbox:s', '--match', 'ready');
  expect(await answersTo(lab)).toBe(1);

  const panes = [lab.laptop.pane(['hawser', 'attach', 'devbox:s']), lab.laptop.pane(['hawser', 'attach', 'devbox:s'])];
  await Promise.all(panes.map((pane) => pane.see('asked')));
  expect(await answersTo(lab)).toBe(1);

  lab.link.silence();
  const whileCutOff = async () => {
    await until(() => fs.readFileSync(lab.hostPath('typed'), 'latin1').match(/R/g).length === 3);
    lab.link.restore({ sameNetwork: true });
    await Promise.all(panes.map((pane) => pane.see('askedaskedasked')));
  };
  expect(await answersTo(lab, whileCutOff)).toBe(1);
});

test('replay repeats no query or clipboard write', async () => {
  const lab = await openLab();
  const effects = '\\033[c\\033[6n\\033]11;?\\033\\\\\\007\\033]52;c;aGk=\\007';
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...keyLogger(lab.hostPath('typed'), effects));
  await until(
    () =>
      fs.existsSync(lab.hostPath('typed')) && /\[\?.*c.*R.*rgb:/.test(fs.readFileSync(lab.hostPath('typed'), 'latin1')),
  );
  const terminal = lab.laptop.terminal(['attach', 'devbox:s']);
  await terminal.see('ready');
  expect(terminal.text).not.toMatch(/\[c|\[6n|\]11|\]52/);
});

test('tail on a terminal shows the screen but leaves keyboard and mouse alone, so Ctrl-C stops it', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...keyLogger(lab.hostPath('typed'), '\\033[>1u\\033[?1002h'));
  const terminal = lab.laptop.terminal(['tail', 'devbox:s']);
  await terminal.see('ready');
  expect(terminal.text).not.toMatch(/\[>1u|\[\?1002h/);
  terminal.type('\x03');
  expect(await terminal.exited).toBe(130);
});
