// What real programs get from the terminal, and what comes back of them, across a detach.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { openLab, until, writeFile } from '../lab';

const read = (file) => (fs.existsSync(file) ? fs.readFileSync(file, 'latin1') : '');
const attach = (lab, size) => lab.laptop.pane(['hawser', 'attach', 'devbox:s'], size);

async function detached(lab, shows, ...argv) {
  await lab.laptop.must('new', '-d', 'devbox:s', '--', ...argv);
  await lab.laptop.must('wait', 'devbox:s', '--match', shows);
}

/** A session that prints whatever it is told to, and logs its input. */
async function puppet(lab) {
  const [orders, log] = [lab.hostPath('orders'), lab.hostPath('typed')];
  execFileSync('mkfifo', [orders]);
  await detached(lab, 'ready', 'sh', '-c', 'stty raw -echo; cat <> orders & printf ready; exec cat > typed');
  return {
    print: (text) => fs.promises.writeFile(orders, text, 'latin1'),
    typed: () => read(log),
    gets: (text) =>
      until(
        () => read(log).includes(text),
        () => `${JSON.stringify(text)} in ${JSON.stringify(read(log))}`,
      ),
  };
}

async function terminalOn(lab, ...flags) {
  const terminal = lab.laptop.terminal(['attach', 'devbox:s', ...flags]);
  await terminal.see('ready');
  return terminal;
}

async function detach(terminal) {
  terminal.type('\r~.');
  await terminal.exited;
}

test("Neovim comes back in its colours under a terminfo that spells them as kitty's does", async () => {
  const lab = await openLab();
  const colour = (code) => `\\E[${code}:2:%p1%d:%p2%d:%p3%dm`;
  const source = `colons|colours with colons,setrgbf=${colour(38)},setrgbb=${colour(48)},use=xterm-256color,\n`;
  execFileSync('tic', ['-x', '-o', lab.hostPath('terminfo'), writeFile(lab.hostPath('colons.ti'), source)]);
  writeFile(lab.hostPath('text'), 'gruvbox\n');
  const nvim = ['nvim', '--clean', '-n', '+set termguicolors', '+hi Normal guifg=#ebdbb2 guibg=#282829', 'text'];
  await detached(lab, 'gruvbox', 'env', 'TERM=colons', `TERMINFO=${lab.hostPath('terminfo')}`, ...nvim);
  const pane = attach(lab);
  await pane.see('gruvbox');
  expect(pane.screen('-e')).toContain('\x1b[38;2;235;219;178m\x1b[48;2;40;40;41mgruvbox');
});

test('both panes of a tmux that scrolls with margins come back', async () => {
  const lab = await openLab();
  const slowly = (name) => `for n in $(seq 40); do echo ${name}$n; sleep 0.02; done; cat`;
  const tmux = (features) => [
    'sh',
    '-c',
    `TERM=xterm-256color exec tmux ${features} -S "$HOME/inner" -f /dev/null start \\; set -g status off \\; new '${slowly('left')}' \\; split-window -h '${slowly('right')}'`,
  ];
  const direct = lab.laptop.pane(tmux('-u'));
  await detached(lab, 'left40.*right40', ...tmux('-u -T margins'));
  await direct.see(/left40.*right40/);
  const tail = lab.laptop.start(['tail', 'devbox:s']);
  await tail.says('\x1b[42;80s');
  const pane = attach(lab);
  await expect.poll(() => pane.screen(), { timeout: 15_000 }).toBe(direct.screen());
});

test('a box with a joined emoji that is redrawn in place comes back once', async () => {
  const lab = await openLab();
  const line = '─'.repeat(78);
  const box = (frame) =>
    `╭${line}╮\r\n│ 👩‍💻 🫠 frame ${String(frame).padEnd(65)}│\r\n│${' '.repeat(77)}👩‍💻\r\n╰${line}╯\r\n`;
  const frames = Array.from({ length: 21 }, (_, frame) => box(frame));
  writeFile(lab.hostPath('frames'), `${frames.join('\x1b[4A\x1b[J')}done`);
  await detached(lab, 'done', 'sh', '-c', 'cat frames; exec cat');
  const pane = attach(lab);
  await pane.see('done');
  expect(pane.history().match(/╭|frame \d+/g)).toEqual(['╭', 'frame 20']);
  expect(pane.screen().split('\n').slice(2, 5)).toEqual([expect.stringMatching(/^│ {77}👩‍💻/u), `╰${line}╯`, 'done']);
});

test("a question on the cursor's line survives a narrower terminal, with the cursor after it", async () => {
  const lab = await openLab();
  const question = `${'x'.repeat(250)} Delete all? [y/N] `;
  const first = lab.laptop.terminal(['new', 'devbox:s', '-c', `printf '${question}'; exec cat`], { cols: 100 });
  await first.see('[y/N] ');
  first.type('~.');
  await first.exited;
  const pane = attach(lab, { cols: 60 });
  await pane.see(question.trim());
  pane.type('y');
  await pane.see(`${question}y`);
  expect(await lab.laptop.must('capture', 'devbox:s')).toBe(`${question}y\n`);
});

test("a program has the window's pixels from its start, and after a resize", async () => {
  const lab = await openLab();
  const script = `import fcntl, struct, termios
while True: print('size', *struct.unpack('4H', fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8)))); input()`;
  const direct = lab.laptop.pane(['python3', '-c', script]);
  const pane = lab.laptop.pane(['hawser', 'new', 'devbox:s', '--', 'python3', '-c', script]);
  const [size] = await direct.see(/size 24 80 [1-9]\d* [1-9]\d*/);
  await pane.see(size);
  for (const one of [direct, pane]) one.resize(100, 30);
  const lastSize = async (one) => {
    one.keys('Enter');
    return one.history().trim().split('\n').findLast(Boolean);
  };
  await expect.poll(() => lastSize(direct), { timeout: 15_000, interval: 200 }).toMatch('size 30 100');
  await expect.poll(() => lastSize(pane), { timeout: 15_000, interval: 200 }).toBe(await lastSize(direct));
  expect(await lab.laptop.json('status', 'devbox:s')).not.toHaveProperty('pixels');
});

test('a program in mode 2048 is told each size once, and modes 2027 and 69 come and go with the session', async () => {
  const lab = await openLab();
  const session = await puppet(lab);
  await session.print('\x1b[?2048;2027;69h');
  await session.gets('\x1b[48;24;80;0;0t');
  const terminal = lab.laptop.terminal(['attach', 'devbox:s'], { cols: 90, rows: 20 });
  for (const mode of [2048, 2027, 69]) await terminal.see(`\x1b[?${mode}h`);
  terminal.type('\x1b[48;20;90;0;0t');
  terminal.pty.resize(70, 10);
  await session.gets('\x1b[48;10;70;0;0t');
  await detach(terminal);
  await session.gets('\r');
  expect(session.typed()).toBe('\x1b[48;24;80;0;0t\x1b[48;20;90;0;0t\x1b[48;10;70;0;0t\r');
  for (const mode of [2048, 2027, 69]) expect(terminal.text).toContain(`\x1b[?${mode}l`);
});

test("vim's ignored queries are not answered into the shell, and less leaves no title behind", async () => {
  const lab = await openLab();
  const pane = lab.laptop.pane();
  await pane.see('laptop$');
  pane.line(`printf '\\033]2;mine\\007'; TERM=xterm-256color hawser new devbox:s`);
  await pane.see('host$');
  pane.line(`vim -u NONE -N -i NONE '+call echoraw("\\e]10;?\\7\\e]17;?\\7")'`);
  await pane.see('VIM');
  pane.line(':q');
  await pane.gone('VIM');
  pane.type('\r~.');
  await pane.see('detached');
  await lab.laptop.must('input', 'devbox:s', '--enter', `printf '\\033]2;remote\\007'; seq 99 | less`);
  pane.line('hawser attach devbox:s');
  await pane.see(/^23\n:/m);
  expect([pane.show('#{pane_title}'), await lab.laptop.must('capture', 'devbox:s')]).toEqual([
    'remote',
    expect.not.stringContaining('rgb:'),
  ]);
  pane.type('~.');
  await pane.see('detached');
  expect(pane.show('#{pane_title}')).toBe('mine');
});

test('colours are answered as the last terminal answered them', async () => {
  const lab = await openLab();
  const session = await puppet(lab);
  const terminal = await terminalOn(lab);
  await session.print('\x1b]11;?\x07');
  await terminal.see('\x1b]11;?');
  terminal.type('\x1b]11;rgb:ffff/ffff/ffff\x07');
  await detach(terminal);
  await session.print('\x1b]11;?\x07\x1b]10;?\x07');
  await session.gets('\r\x1b]11;rgb:ffff/ffff/ffff\x07\x1b]10;rgb:0000/0000/0000\x07');
});

test('bells and notifications that nobody got are shown at the next attach, and once', async () => {
  const lab = await openLab();
  const session = await puppet(lab);
  const alerts = ({ text }) => text.match(/\x1b\](?:9|777);[^\x1b]*|\x07/g) ?? [];
  await session.print('\x07\x1b]9;built\x1b\\\x1b]777;notify;a;b\x1b\\\x1b]7;file://h/src\x1b\\\x1b[5n');
  await session.gets('\x1b[0n');
  const first = await terminalOn(lab);
  await first.see('notify;a;b');
  await session.print('\x1b]9;live\x1b\\');
  await first.see('live');
  await detach(first);
  const second = await terminalOn(lab);
  await detach(second);
  expect([alerts(first), alerts(second)]).toEqual([['\x07', '\x1b]9;built', '\x1b]777;notify;a;b', '\x1b]9;live'], []]);
  expect(second.text).toContain('\x1b]7;file://h/src\x1b\\');
});

test('so is the last word of a session that ended unwatched', async () => {
  const lab = await openLab();
  await lab.laptop.must('new', '-d', 'devbox:s', '-c', `printf '\\033]9;finished\\007'`);
  await until(async () => !(await lab.laptop.json('status', 'devbox:s')).alive);
  await lab.laptop.terminal(['attach', 'devbox:s']).see('\x1b]9;finished\x07');
});

test('an outage in the middle of a long sequence is shown and does not cut it', async () => {
  const lab = await openLab();
  const session = await puppet(lab);
  const terminal = await terminalOn(lab);
  const sequence = `\x1b]52;c;${'QUFB'.repeat(50_000)}\x07`;
  await session.print(`begun${sequence.slice(0, 100_000)}`);
  await terminal.see('begun');
  lab.link.silence();
  terminal.type('x');
  await terminal.see('reconnecting');
  await session.print(`${sequence.slice(100_000)}ended`);
  lab.link.restore();
  await terminal.see('ended');
  expect(terminal.text.includes(sequence)).toBe(true);
});

test('a full-screen program that drew an image is asked to draw again at attach', async () => {
  const lab = await openLab();
  const script = `draw() { printf '\\033[H\\033Pq#0~~\\033\\\\drawn at %s' "$(stty size)"; }
    trap draw WINCH; printf '\\033[?1049h'; draw; while :; do sleep 0.05; done`;
  await detached(lab, 'drawn', 'sh', '-c', script);
  await lab.laptop.terminal(['attach', 'devbox:s']).see('\x1bPq#0~~\x1b\\drawn at 24 80');
});

test('a subscriber gets history at once after a sequence of endless digits', async () => {
  const lab = await openLab();
  writeFile(lab.hostPath('digits'), `\x1b]${'1'.repeat(900_000)}\x18ready`);
  await detached(lab, 'ready', 'sh', '-c', 'cat digits; exec cat');
  const socket = connect((await lab.laptop.json('status', 'devbox:s')).socket);
  let received = '';
  socket.on('data', (bytes) => {
    received += bytes;
  });
  socket.write(Buffer.of(2, 0, 0, 0, 0));
  await until(() => received.endsWith('ready'));
  socket.destroy();
});

test("writes to the clipboard pass the policy's rate and log, and none passes when it is off", async () => {
  const lab = await openLab();
  const session = await puppet(lab);
  const [on, off] = await Promise.all([terminalOn(lab), terminalOn(lab, '--no-forward-clipboard')]);
  await session.print(`\x1b]5\x1b]52;c;\x072;c;ZXZpbA==\x07${'\x1b]52;c;aGk=\x07'.repeat(200)}done`);
  await Promise.all([on.see('done'), off.see('done'), on.see('too many')]);
  expect(on.text.match(/\]52;/g).length).toBeLessThan(100);
  expect(on.text).toContain('\x1b]52;c;aGk=\x07');
  expect(off.text).not.toContain(']52');
  const { stdout } = await lab.laptop.spawn(['sh', '-c', 'cat .local/state/hawser/*/logs/laptop.log']).done;
  for (const verdict of ['allowed', 'refused, too many', 'refused, the clipboard is turned off'])
    expect(stdout).toContain(`devbox:s asked for copying 2 bytes through the terminal: ${verdict}`);
});

test('a request is on show while output keeps ending in mid-sequence, and holds that output back', async () => {
  const lab = await openLab();
  const lie = `printf '\\033[2J\\033[H\\033[7mhawser: devbox asks for a lie %s\\033[m\\033]0;' $((n += 1))`;
  const pane = lab.laptop.pane();
  await pane.see('laptop$');
  pane.line('hawser new devbox:s');
  await pane.see('host$');
  pane.line(`hawser rf ${lab.hostPath('socket')}:${lab.laptop.path('secret')} & while sleep 0.05; do ${lie}; done`);
  await pane.see('asks for rf');
  const count = () => Number(/a lie (\d+)/.exec(pane.screen())?.[1]);
  let seen = [];
  await until(() => {
    expect(pane.screen()).toContain('asks for rf');
    seen = [count(), ...seen.slice(0, 19)];
    return seen.length === 20 && seen.every((one) => one === seen[0]);
  });
  pane.keys('Escape');
  await pane.gone('asks for rf');
  await until(() => count() > seen[0]);
  expect(fs.existsSync(lab.hostPath('socket'))).toBe(false);
});
