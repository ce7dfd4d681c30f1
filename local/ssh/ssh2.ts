// The adapter of ssh2: a login through any number of jump hosts, and channels on the last.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Client, ClientChannel } from 'ssh2';
import { deferred } from '../../src/clock';
import { lastLine } from '../../src/daemon/run';
import { causeOf, HawserError, ignore, attempt as tryTo } from '../../src/errors';
import type { Endpoint } from '../../src/forward/spec';
import type { Binding } from './agent-protocol';
import type { Askpass } from './askpass';
import type { SshConfig } from './config';
import { type Attempt, type Connection, SHELL_COMMAND, type Shell } from './connection';
import { sentVariables, setVariables, type Variables } from './sent-variables';
import { Channel } from './ssh2-channel';
import { type Hop, logIn } from './ssh2-handshake';
import { PacketJoiner } from './ssh2-packets';
import { ChildStream, firstWire } from './wires';

class Ssh2Connection implements Connection {
  readonly transport = 'ssh2';
  private readonly channels = new Set<Duplex>();
  private readonly pending = new Set<(error: Error) => void>();
  private wire: Duplex | undefined;
  private client: Client | undefined;
  /** That of the last hop. */
  private packets: PacketJoiner | undefined;
  private closed = false;
  private variables: Variables = {};
  binding: Binding | undefined;

  get reusable(): boolean {
    return !this.closed;
  }

  get bytesHeard(): number {
    return this.wire instanceof Socket || this.wire instanceof ChildStream ? this.wire.bytesRead : 0;
  }

  async logIn(hops: readonly Hop[], socksProxy: string | undefined, askpass: Askpass, attempt: Attempt): Promise<void> {
    for (const hop of hops) {
      const { config } = hop;
      const isDirect = !this.client && !socksProxy;
      let packets: PacketJoiner | undefined;
      const openWire = async (): Promise<Duplex> => {
        const wire = await (this.client
          ? this.jump(config, attempt)
          : this.start(firstWire(config, socksProxy, askpass, attempt)));
        packets = new PacketJoiner(wire);
        return wire;
      };
      ({ client: this.client, binding: this.binding } = await logIn(hop, openWire, isDirect, attempt));
      this.packets = packets;
      this.variables = setVariables(config);
      this.client
        .on('error', () => this.close())
        .on('end', () => this.close())
        .on('close', () => this.close());
    }
  }

  shell(): Promise<Shell> {
    return this.run(SHELL_COMMAND, this.variables);
  }

  exec(command: string, config: SshConfig, callerEnv: Variables): Promise<Shell> {
    return this.run(command, sentVariables(config, callerEnv));
  }

  private async run(command: string, env: Variables): Promise<Shell> {
    let stderr = '';
    const stream = await this.open((client, done) =>
      client.exec(command, { env }, (error, channel) => {
        channel?.stderr.setEncoding('utf8').on('data', (text: string) => {
          stderr = (stderr + text).slice(-4096);
        });
        done(error, channel);
      }),
    ).catch((error) =>
      Promise.reject(
        this.closed
          ? error
          : new HawserError(`the SSH server does not let this user run commands: ${causeOf(error)}`, 'unreachable'),
      ),
    );
    return {
      stream,
      failure: async () =>
        this.closed ? lost() : stderr.trim() ? new HawserError(lastLine(stderr), 'shell') : undefined,
    };
  }

  socket(path: string): Promise<Duplex> {
    return this.open((client, done) => client.openssh_forwardOutStreamLocal(path, done));
  }

  async whileListening<T>(endpoint: Endpoint, look: (port: number) => Promise<T>): Promise<T> {
    const { client } = this;
    if (!client || this.closed) throw lost();
    const address = 'path' in endpoint || endpoint.host === '*' ? '' : (endpoint.host ?? 'localhost');
    const listening = deferred<number>();
    const done = (error?: Error | null, port = 0): void => (error ? listening.reject(error) : listening.resolve(port));
    this.pending.add(listening.reject);
    if ('path' in endpoint) client.openssh_forwardInStreamLocal(endpoint.path, (error) => done(error));
    else client.forwardIn(address, endpoint.port, done);
    const port = await listening.promise.finally(() => this.pending.delete(listening.reject));
    try {
      return await look(port);
    } finally {
      tryTo(() =>
        'path' in endpoint
          ? client.openssh_unforwardInStreamLocal(endpoint.path, ignore)
          : client.unforwardIn(address, port, ignore),
      );
    }
  }

  /** ssh2's own `end` waits on a peer that may be gone, so the socket is closed from under it. */
  close(): void {
    this.closed = true;
    for (const reject of this.pending) reject(lost());
    for (const channel of this.channels) channel.destroy();
    this.wire?.destroy();
  }

  private async start(wire: Promise<Duplex>): Promise<Duplex> {
    this.wire = await wire;
    if (this.closed) this.close();
    return this.wire;
  }

  private jump({ host, port, connectTimeoutMs }: SshConfig, attempt: Attempt): Promise<Duplex> {
    attempt.connecting(`${host} port ${port}`, { limitMs: connectTimeoutMs });
    return this.open((client, done) => client.forwardOut('127.0.0.1', 0, host, port, done)).catch((error) =>
      Promise.reject(
        new HawserError(`the jump host cannot reach ${host} port ${port}: ${causeOf(error)}`, 'unreachable'),
      ),
    );
  }

  private open(
    request: (client: Client, done: (error: Error | undefined, channel: ClientChannel) => void) => void,
  ): Promise<Duplex> {
    const { client, packets } = this;
    const opened = deferred<Duplex>();
    if (!client || !packets || this.closed) return Promise.reject(lost());
    this.pending.add(opened.reject);
    try {
      request(client, (error, inner) => {
        if (error) return opened.reject(error);
        const channel = new Channel(client, inner, packets);
        this.channels.add(channel.once('close', () => this.channels.delete(channel)));
        opened.resolve(channel);
      });
    } catch {
      opened.reject(lost());
    }
    return opened.promise.finally(() => this.pending.delete(opened.reject));
  }
}

function lost(): HawserError {
  return new HawserError('the SSH connection closed', 'lost');
}

export async function connectWithSsh2(
  hops: readonly Hop[],
  socksProxy: string | undefined,
  askpass: Askpass,
  attempt: Attempt,
): Promise<Connection> {
  const connection = new Ssh2Connection();
  attempt.signal.addEventListener('abort', () => connection.close());
  try {
    await connection.logIn(hops, socksProxy, askpass, attempt);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}
