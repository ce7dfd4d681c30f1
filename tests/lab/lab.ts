import { execFileSync, spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { Link } from './link';
import { processesMarked, signal } from './processes';
import { makeKey, Sshd } from './sshd';
import { Pane, Terminal } from './terminal';
import { until } from './until';

export const ROOT = resolve(import.meta.dirname, '../..');
export const HAWSER = join(ROOT, 'dist/hawser.cjs');
const SYSTEM_PATH = '/usr/local/bin:/usr/bin:/bin:/opt/homebrew/bin';

export function writeFile(path, content, mode) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, content, { mode });
  return path;
}

/** A program with pipes and no terminal. */
export function start([program, ...args], { input, ...options } = {}) {
  const child = spawn(program, args, { detached: true, ...options });
  const chunks = [];
  const job = { child, pid: child.pid, stderr: '', code: undefined };
  Object.defineProperties(job, {
    bytes: { get: () => Buffer.concat(chunks) },
    stdout: { get: () => job.bytes.toString(), enumerable: true },
  });
  Object.defineProperty(job, 'child', { enumerable: false });
  child.stdout?.on('data', (chunk) => chunks.push(chunk));
  child.stderr?.on('data', (chunk) => Object.assign(job, { stderr: job.stderr + chunk }));
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  job.done = new Promise((done) => child.on('close', (code, name) => done(Object.assign(job, { code: code ?? name }))));
  job.says = (text) =>
    until(
      () => (job.stderr + job.stdout).includes(text),
      () => `${text} in ${job.stderr}${job.stdout}`,
    );
  return job;
}

/** A machine that runs the built command, with a home of its own. */
export class Laptop {
  hawserPath = HAWSER;

  constructor(
    public lab,
    name,
  ) {
    this.home = join(lab.dir, name);
    this.bin = join(this.home, 'bin');
    this.mark = `${lab.dir}:${name} `;
    this.env = {
      HOME: this.home,
      PATH: `${this.bin}:${dirname(process.execPath)}:${SYSTEM_PATH}`,
      SHELL: '/bin/bash',
      TERM: 'xterm-256color',
      LANG: 'C.UTF-8',
      HAWSER_SSH_CONFIG: lab.sshConfig,
      HAWSER_LAB: this.mark.trim(),
    };
    writeFile(join(this.home, '.bash_profile'), `PS1='${name}$ '; PATH='${this.env.PATH}'\n`);
    fs.mkdirSync(this.bin);
    fs.symlinkSync(HAWSER, join(this.bin, 'hawser'));
  }

  path(...parts) {
    return join(this.home, ...parts);
  }

  configure(toml) {
    writeFile(this.path('.config/hawser/config.toml'), toml);
  }

  /** Puts a stand-in for a program on this machine's PATH. */
  fake(name, script) {
    return writeFile(join(this.bin, name), `#!/bin/sh\n${script}\n`, 0o755);
  }

  options({ env, ...more } = {}) {
    return { cwd: this.home, ...more, env: { ...this.env, ...env } };
  }

  spawn(argv, options) {
    return start(argv, this.options(options));
  }

  start(args, options) {
    return this.spawn([process.execPath, this.hawserPath, ...args], options);
  }

  run(...args) {
    return this.start(args).done;
  }

  /** The output of a command that must succeed. */
  async must(...args) {
    const { code, stdout, stderr } = await this.run(...args);
    if (code !== 0) throw new Error(`hawser ${args.join(' ')} ended with ${code}: ${stderr}`);
    return stdout;
  }

  async json(...args) {
    return JSON.parse(await this.must(...args, '--json'));
  }

  terminal(args, options) {
    return new Terminal([process.execPath, this.hawserPath, ...args], this.options(options));
  }

  /** A terminal whose session has shown its prompt. */
  async shell(args = ['new', 'devbox:work'], options = {}) {
    const terminal = this.terminal(args, options);
    await terminal.see('$ ');
    return terminal;
  }

  /** A tmux pane that runs a command, by default this machine's shell. */
  pane(argv = ['bash', '-l'], options = {}) {
    return new Pane(join(this.lab.dir, `tmux-${this.lab.count++}`), argv, this.options(options));
  }

  processes(kind = '') {
    return processesMarked(this.mark).filter(({ command }) => command.includes(kind));
  }

  /** Signals every process of hawser's on this machine. */
  signalAll(name) {
    for (const { pid, command } of this.processes())
      if (/^\S*node .*(hawser|tunnel\.cjs)/.test(command)) signal(pid, name);
  }

  async startAgent(...keys) {
    this.env.SSH_AUTH_SOCK = this.path('agent.sock');
    this.spawn(['ssh-agent', '-D', '-a', this.env.SSH_AUTH_SOCK]);
    await until(() => fs.existsSync(this.env.SSH_AUTH_SOCK));
    for (const key of keys) execFileSync('ssh-add', ['-q', key], { env: this.env });
  }
}

/** A laptop and a host with separate homes, joined by a breakable link to a real sshd. The host is called devbox. */
export class Lab {
  count = 0;
  cleanUps = [];

  static async create({ hostHome = 'host' } = {}) {
    const lab = new Lab();
    // Not the usual temporary directory, which on macOS is too deep for sockets.
    lab.dir = fs.realpathSync(fs.mkdtempSync('/tmp/hw'));
    lab.sshConfig = join(lab.dir, 'ssh_config');
    lab.knownHosts = join(lab.dir, 'known_hosts');
    lab.key = join(lab.dir, 'key');
    lab.publicKey = makeKey(lab.key);
    lab.user = userInfo().username;
    lab.hostHome = join(lab.dir, hostHome);
    writeFile(
      join(lab.hostHome, '.bash_profile'),
      `PS1='host$ '; PATH='${dirname(process.execPath)}:${SYSTEM_PATH}'\n`,
    );
    lab.sshd = await lab.addSshd('sshd');
    lab.link = await new Link(lab.sshd.port).listen();
    lab.cleanUps.push(() => lab.link.close());
    writeFile(lab.knownHosts, `[127.0.0.1]:${lab.link.port},[127.0.0.1]:${lab.sshd.port} ${lab.sshd.publicKey}\n`);
    lab.configureSsh();
    lab.laptop = new Laptop(lab, 'laptop');
    return lab;
  }

  async addSshd(name, address) {
    const sshd = await new Sshd(join(this.dir, name)).listen(address);
    writeFile(sshd.authorizedKeys, `${this.publicKey}\n`);
    sshd.env = {
      HOME: this.hostHome,
      PATH: `${dirname(process.execPath)}:${SYSTEM_PATH}`,
      SHELL: '/bin/bash',
      HAWSER_LAB: `${this.dir}:host`,
    };
    this.cleanUps.push(() => sshd.close());
    return sshd;
  }

  /** Writes ssh_config. The given text comes first, so it wins. `direct` is the host without the link. */
  configureSsh(text = '', identity = this.key) {
    const usual = [
      'HostName 127.0.0.1',
      `IdentityFile ${identity}`,
      `UserKnownHostsFile ${this.knownHosts}`,
      'GlobalKnownHostsFile /dev/null',
      'UpdateHostKeys no',
    ];
    writeFile(
      this.sshConfig,
      `${text}\nHost devbox\nPort ${this.link.port}\nHost direct\nPort ${this.sshd.port}\nHost *\n${usual.join('\n')}\n`,
    );
  }

  otherLaptop(name = 'other') {
    return new Laptop(this, name);
  }

  hostPath(...parts) {
    return join(this.hostHome, ...parts);
  }

  hostProcesses(kind = '') {
    return processesMarked(`${this.dir}:host `).filter(({ command }) => command.includes(kind));
  }

  /** Keeps a set of new namespaces alive, prepared by `script`. Returns the command that enters them. Needs root. */
  async namespaces(flags, script) {
    const holder = start(['unshare', ...flags, 'sh', '-ec', `${script}\necho ready; exec sleep 3600`], {
      env: { PATH: `${SYSTEM_PATH}:/usr/sbin:/sbin`, HAWSER_LAB: this.dir },
    });
    await holder.says('ready');
    return ['nsenter', '-t', String(holder.pid), ...flags];
  }

  /** Puts the host in a network namespace with only a loopback, so that its ports are its own. */
  async isolateHost() {
    this.sshd.wrapper = await this.namespaces(['-n'], 'ip link set lo up');
  }

  /** Runs a program as a process of the host. */
  onHost(argv, options) {
    return start([...this.sshd.wrapper, ...argv], { cwd: this.hostHome, env: this.sshd.env, ...options });
  }

  async close() {
    for (const cleanUp of this.cleanUps.reverse()) await cleanUp();
    const fallbackDirs = new Set();
    await until(() => {
      const left = processesMarked(this.dir);
      for (const { pid, environment } of left) {
        fallbackDirs.add(/HAWSER_SOCK=(\/tmp\/hawser-[^/]+)/.exec(environment)?.[1]);
        signal(pid, 'SIGKILL');
      }
      return left.length === 0;
    });
    execFileSync('chmod', ['-R', 'u+rwx', this.dir]);
    for (const directory of [this.dir, ...fallbackDirs].filter(Boolean))
      fs.rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
  }
}
