import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

export const isRoot = process.getuid() === 0;

export function findProgram(name) {
  const path = [...process.env.PATH.split(':'), '/usr/sbin', '/usr/local/sbin']
    .map((directory) => join(directory, name))
    .find(existsSync);
  if (!path) throw new Error(`${name} is not installed; run sh scripts/system-packages.sh test`);
  return path;
}

export function makeKey(path, type = 'ed25519', ...more) {
  execFileSync('ssh-keygen', ['-q', '-t', type, '-N', '', '-C', 'lab', '-f', path, ...more]);
  return readFileSync(`${path}.pub`, 'utf8').split(' ').slice(0, 2).join(' ');
}

/**
 * OpenSSH's sshd on a loopback port, run once for each connection. That way its config can change between
 * connections, and `wrapper` can put it into a namespace while the port stays outside.
 */
export class Sshd {
  children = new Set();
  wrapper = [];
  /** Lines that come before the usual ones, and so override them. */
  options = [];
  env = {};
  port;

  constructor(public dir) {
    mkdirSync(dir, { recursive: true });
    if (isRoot) mkdirSync('/run/sshd', { recursive: true });
    this.hostKeys = [join(dir, 'host_key')];
    this.publicKey = makeKey(this.hostKeys[0]);
    this.authorizedKeys = join(dir, 'authorized_keys');
    this.logFile = join(dir, 'log');
    this.server = createServer({ pauseOnConnect: true }, (socket) => this.accept(socket));
  }

  async listen(address = '127.0.0.1') {
    await once(this.server.listen(0, address), 'listening');
    this.port = this.server.address().port;
    return this;
  }

  get log() {
    return existsSync(this.logFile) ? readFileSync(this.logFile, 'utf8') : '';
  }

  get logins() {
    return this.log.match(/^Accepted \S+ for /gm)?.length ?? 0;
  }

  command() {
    const config = join(this.dir, 'sshd_config');
    const lines = [
      ...this.options,
      ...this.hostKeys.map((path) => `HostKey ${path}`),
      `AuthorizedKeysFile ${this.authorizedKeys}`,
      `SetEnv ${Object.entries(this.env)
        .map(([name, value]) => `"${name}=${value}"`)
        .join(' ')}`,
      ...[
        'StrictModes no',
        'UsePAM no',
        'PermitRootLogin yes',
        'PasswordAuthentication no',
        'KbdInteractiveAuthentication no',
      ],
      ...['PermitUserRC no', 'PrintMotd no', 'PrintLastLog no', 'LogLevel VERBOSE', 'Subsystem sftp internal-sftp'],
    ].join('\n');
    if (this.written !== lines) writeFileSync(config, `${lines}\n`);
    this.written = lines;
    return [findProgram('sshd'), '-i', '-f', config, '-E', this.logFile];
  }

  accept(socket) {
    const [program, ...args] = [...this.wrapper, ...this.command()];
    const child = spawn(program, args, {
      stdio: [socket, socket, 'ignore'],
      detached: true,
      env: { PATH: process.env.PATH },
    });
    socket.destroy();
    this.children.add(child.once('exit', () => this.children.delete(child)));
  }

  /** Kills every running sshd, as a restart of the service with its connections would. */
  killAll() {
    for (const { pid } of this.children) {
      try {
        process.kill(-pid, 'SIGKILL');
      } catch {}
    }
  }

  close() {
    this.server.close();
    this.killAll();
  }
}
