import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { within } from '../../src/clock';
import { causeOf, HawserError, ignore, attempt as tryTo } from '../../src/errors';
import { connectThroughSocks, parseSocksUrl } from '../../src/forward/socks';
import type { SshConfig } from './config';

const MAX_STDERR_CHARACTERS = 8192;

/** A child process as a byte stream. Destroying it ends the child and whatever that started. */
export class ChildStream extends Duplex {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly exited: Promise<number | null>;
  stderr = '';
  bytesRead = 0;

  constructor(program: string, args: string[], env?: NodeJS.ProcessEnv) {
    super();
    const child = spawn(program, args, { env, detached: true });
    this.child = child;
    this.exited = new Promise((resolve) => child.once('exit', resolve).once('error', () => resolve(null)));
    child.stdin.on('error', ignore);
    child.stdout.on('data', (chunk: Buffer) => {
      this.bytesRead += chunk.length;
      if (!this.push(chunk)) child.stdout.pause();
    });
    child.stdout.once('close', () => this.push(null));
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.stderr = (this.stderr + text).slice(-MAX_STDERR_CHARACTERS);
    });
    child.on('error', (error) => {
      this.stderr += `cannot run ${program}: ${causeOf(error)}`;
    });
    // A ControlMaster can hold the pipes open long after the child has gone.
    void this.exited.then(() => setTimeout(() => this.destroy(), 200).unref());
    this.on('error', ignore);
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
    const socket = connect({
      ...options,
      noDelay: true,
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: 1000,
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
  signal: AbortSignal,
): Promise<Duplex> {
  const command = config.get('proxycommand');
  if (command) return new ChildStream(process.env.SHELL ?? '/bin/sh', ['-c', `exec ${config.expand(command)}`]);
  if (socksProxy) return connectThroughSocks(parseSocksUrl(socksProxy), { host: config.host, port: config.port });
  return connectDirectly(config, signal);
}
