import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { within } from '../../src/clock';
import { causeOf, HawserError, ignore, attempt as tryTo } from '../../src/errors';
import { connectThroughSocks, parseSocksUrl } from '../../src/forward/socks';
import { pushNow, readDirectly, type Shortcut, writeNow } from '../../src/stream/shortcuts';
import type { Askpass } from './askpass';
import type { SshConfig } from './config';
import type { Attempt } from './connection';
import { connectLending } from './lent-reads';
import { ProgramLog } from './program-log';

/** Long enough that the system never gives up on a connection before the tunnel's own heartbeats have. */
const KEEPALIVE_MS = 2 * 60 * 60_000;

/** A child process as a byte stream. Destroying it ends the child and whatever that started. */
export class ChildStream extends Duplex implements Shortcut {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly exited: Promise<number | null>;
  bytesRead = 0;

  constructor(
    program: string,
    args: string[],
    env?: NodeJS.ProcessEnv,
    private readonly log = new ProgramLog(),
  ) {
    super();
    const child = spawn(program, args, { env, detached: true });
    this.child = child;
    this.exited = new Promise((resolve) => child.once('exit', resolve).once('error', () => resolve(null)));
    child.stdin.on('error', ignore);
    readDirectly(child.stdout);
    child.stdout.on('data', (chunk: Buffer) => {
      this.bytesRead += chunk.length;
      if (!pushNow(this, chunk)) child.stdout.pause();
    });
    child.stdout.once('close', () => this.push(null));
    child.stderr.setEncoding('utf8').on('data', (text: string) => log.write(text));
    child.on('error', (error) => log.write(`cannot run ${program}: ${causeOf(error)}\r\n`));
    // A ControlMaster can hold the pipes open long after the child has gone.
    void this.exited.then(() => setTimeout(() => this.destroy(), 200).unref());
    void this.exited.then(() => log.end());
    this.on('error', ignore);
  }

  /** The last of what the child wrote to stderr. */
  get stderr(): string {
    return this.log.text;
  }

  /** The child's exit code, once it has had a moment to say its last words. */
  async ending(): Promise<number | null | undefined> {
    const code = await within(1000, this.exited);
    await new Promise(setImmediate);
    return code;
  }

  override _read(): void {
    this.child.stdout.resume();
  }

  takeNow(bytes: Buffer): boolean {
    if (this.child.stdin.writableLength > 0) return false;
    writeNow(this.child.stdin, bytes);
    return true;
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const { stdin } = this.child;
    stdin.cork();
    for (const [index, { chunk }] of chunks.entries())
      stdin.write(chunk, index === chunks.length - 1 ? () => done() : undefined);
    stdin.uncork();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const { pid, exitCode, signalCode, stdin, stdout } = this.child;
    if (pid && exitCode === null && signalCode === null) tryTo(() => process.kill(-pid, 'SIGTERM'));
    stdin.destroy();
    stdout.destroy();
    setTimeout(() => this.child.stderr.destroy(), 1000).unref();
    done(error);
  }
}

function connectDirectly(config: SshConfig, signal: AbortSignal): Promise<Duplex> {
  const family = { inet: 4, inet6: 6 }[config.get('addressfamily') ?? ''];
  return new Promise((resolve, reject) => {
    const options = { host: config.host, port: config.port, family, localAddress: config.get('bindaddress') };
    const socket = connectLending({
      ...options,
      noDelay: true,
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: 1000,
      keepAlive: config.on('tcpkeepalive'),
      keepAliveInitialDelay: KEEPALIVE_MS,
      signal,
    });
    socket.once('connect', () => resolve(socket));
    socket.on('error', (error) =>
      reject(
        new HawserError(
          `cannot reach ${config.host} port ${config.port}: ${causeOf(error)}; check the name and the network`,
          'unreachable',
        ),
      ),
    );
  });
}

/** The byte stream on which the first SSH handshake runs. */
export async function firstWire(
  config: SshConfig,
  socksProxy: string | undefined,
  askpass: Askpass,
  attempt: Attempt,
): Promise<Duplex> {
  const { host, port, connectTimeoutMs: limitMs } = config;
  const command = config.get('proxycommand');
  attempt.connecting(command ? `the ProxyCommand for ${host}` : `${host} port ${port}`, {
    limitMs,
    byCommand: !!command,
  });
  if (command) {
    const log = new ProgramLog((line) => attempt.show(line));
    const env = askpass.environment(config, attempt, {
      account: () => 'ProxyCommand',
      before: async () => log.flush(),
    });
    return new ChildStream(process.env.SHELL || '/bin/sh', ['-c', `exec ${config.expand(command)}`], env, log);
  }
  const socket = await (socksProxy
    ? connectThroughSocks(parseSocksUrl(socksProxy), { host, port })
    : connectDirectly(config, attempt.signal));
  attempt.connected();
  return socket;
}
