import { execFileSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { spawn } from 'node-pty';
import { withoutStatusLines } from './programs';
import { until } from './until';

/** A program on a real PTY. It keeps every byte, and answers no queries. */
export class Terminal {
  chunks = [];
  exitCode;

  constructor([program, ...args], { env, cwd, cols = 80, rows = 24 }) {
    this.pty = spawn(program, args, { env, cwd, cols, rows, encoding: null });
    // Without an open slave, the end of the output is lost when the program exits.
    const slave = openSync(this.pty.ptsName, constants.O_RDWR | constants.O_NOCTTY);
    this.pid = this.pty.pid;
    this.pty.onData((chunk) => this.chunks.push(chunk));
    this.exited = new Promise((resolve) => {
      this.pty.onExit(({ exitCode, signal }) => {
        closeSync(slave);
        this.exitCode = signal ? 128 + signal : exitCode;
        resolve(this.exitCode);
      });
    });
  }

  get bytes() {
    this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  get text() {
    return this.bytes.toString();
  }

  type(keys) {
    this.pty.write(keys);
  }

  see(pattern, ms) {
    const found = () => (typeof pattern === 'string' ? this.text.includes(pattern) : pattern.exec(this.text));
    return until(
      found,
      () => `${pattern} in ${JSON.stringify(this.text.slice(-1500))} (exit code ${this.exitCode})`,
      ms,
    );
  }

  /** Runs a line in the session's shell, and returns what it printed, without any notice that came meanwhile. */
  async run(line) {
    const mark = Math.random().toString(36).slice(2, 8);
    this.type(`echo "<"${mark}; ${line}; echo "$?>"${mark}\r`);
    const [, output, code] = await this.see(new RegExp(`<${mark}\\r\\n([\\s\\S]*?)(\\d+)>${mark}`));
    return { output: withoutStatusLines(output).replaceAll('\r\n', '\n'), code: Number(code) };
  }
}

const STATE = [
  'cursor_x',
  'cursor_y',
  'cursor_flag',
  'alternate_on',
  'scroll_region_upper',
  'scroll_region_lower',
  'mouse_any_flag',
  'mouse_standard_flag',
  'mouse_button_flag',
  'mouse_all_flag',
  'mouse_sgr_flag',
  'keypad_cursor_flag',
  'keypad_flag',
  'insert_flag',
  'origin_flag',
  'wrap_flag',
];

/** A program in a tmux of its own, which is the independent judge of what a terminal would show. */
export class Pane {
  constructor(socket, argv, { env, cwd, cols = 80, rows = 24 }) {
    this.tmux = (...args) =>
      execFileSync('tmux', ['-u', '-S', socket, '-f', '/dev/null', ...args], {
        env,
        cwd,
        stdio: 'pipe',
        encoding: 'utf8',
        maxBuffer: 2 ** 26,
      });
    const settings = [
      ['status', 'off'],
      ['history-limit', '50000'],
      ['remain-on-exit', 'on'],
      ['default-terminal', 'screen-256color'],
      ['escape-time', '0'],
    ];
    this.tmux(
      'start-server',
      ';',
      ...settings.flatMap((setting) => ['set', '-g', ...setting, ';']),
      'new-session',
      '-d',
      '-x',
      cols,
      '-y',
      rows,
      'env',
      '-u',
      'TMUX',
      ...argv,
    );
  }

  keys(...keys) {
    this.tmux('send-keys', ...keys);
  }

  type(text) {
    this.tmux('send-keys', '-l', '--', text);
  }

  line(text) {
    this.type(text);
    this.keys('Enter');
  }

  screen(...flags) {
    return this.tmux('capture-pane', '-p', ...flags);
  }

  history() {
    return this.screen('-J', '-S', '-');
  }

  show(format) {
    return this.tmux('display', '-p', format).trim();
  }

  /** The cursor and the modes. */
  state() {
    const values = this.show(STATE.map((name) => `#{${name}}`).join(' ')).split(' ');
    return Object.fromEntries(STATE.map((name, index) => [name, Number(values[index])]));
  }

  /** All that a person could tell apart. */
  picture() {
    return { cells: this.screen('-e').replace(/ +$/gm, ''), ...this.state() };
  }

  resize(cols, rows) {
    this.tmux('resize-window', '-x', cols, '-y', rows);
  }

  see(pattern, ms) {
    const found = () =>
      typeof pattern === 'string' ? this.screen('-J').includes(pattern) : pattern.exec(this.screen('-J'));
    return until(found, () => `${pattern} on\n${this.screen()}`, ms);
  }

  gone(text) {
    return until(
      () => !this.screen('-J').includes(text),
      () => `no ${text} on\n${this.screen()}`,
    );
  }
}
