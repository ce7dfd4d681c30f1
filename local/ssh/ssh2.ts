// The adapter of ssh2: a login through any number of jump hosts, and channels on the last.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Algorithms, Client, type ClientChannel, type ConnectConfig } from 'ssh2';
import { deferred } from '../../src/clock';
import { lastLine } from '../../src/daemon/run';
import { causeOf, HawserError, ignore } from '../../src/errors';
import type { SshConfig } from './config';
import { type Attempt, type Connection, SHELL_COMMAND, type Shell } from './connection';
import { HostKeys } from './host-keys';
import { identitiesFor } from './identities';
import { BeyondSsh2, Login } from './login';
import { sentVariables, type Variables } from './sent-variables';
import { Channel, protocolOf } from './ssh2-channel';
import { ChildStream, firstWire } from './wires';

const STEP_MS = 20_000;
const SIGN_IN_MS = 120_000;
const MAX_BANNER_LINES = 100;

/** What ssh2 has, the fastest first. Only what ssh_config also allows is offered. */
const KEX = [
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp256',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
  'diffie-hellman-group14-sha256',
  'diffie-hellman-group16-sha512',
  'diffie-hellman-group18-sha512',
  'diffie-hellman-group-exchange-sha256',
] as const;
const CIPHERS = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'aes128-ctr',
  'aes192-ctr',
  'aes256-ctr',
  'chacha20-poly1305@openssh.com',
] as const;
const MACS = [
  'hmac-sha2-256-etm@openssh.com',
  'hmac-sha2-512-etm@openssh.com',
  'hmac-sha2-256',
  'hmac-sha2-512',
  'hmac-sha1-etm@openssh.com',
  'hmac-sha1',
] as const;
const HOST_KEYS = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
] as const;

function algorithmsFor(config: SshConfig, hostKeys: HostKeys): Algorithms {
  const allowed = <Name extends string>(names: readonly Name[], option: string): Name[] => {
    const common = names.filter((name) => config.list(option).includes(name));
    if (common.length === 0) throw new BeyondSsh2(`any of ${config.get(option)}`);
    return common;
  };
  return {
    kex: allowed(KEX, 'kexalgorithms'),
    cipher: allowed(CIPHERS, 'ciphers'),
    hmac: allowed(MACS, 'macs'),
    serverHostKey: hostKeys.order(allowed(HOST_KEYS, 'hostkeyalgorithms')),
    compress: config.on('compression') ? ['zlib@openssh.com', 'none'] : ['none', 'zlib@openssh.com'],
  };
}

/** ssh2 writes each packet in three pieces. Without this each would be a system call and a TCP segment. */
function joinWrites(socket: Socket): void {
  const write = socket.write.bind(socket);
  socket.write = (data: Uint8Array | string): boolean => {
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(data);
  };
}

function describeFailure(error: Error, config: SshConfig, wire: Duplex, authenticating: boolean): Error {
  if (/no matching|KEX_FAILED/i.test(error.message)) return new BeyondSsh2(`the algorithms of ${config.host}`);
  const cause = (wire instanceof ChildStream && lastLine(wire.stderr)) || causeOf(error);
  const refused = authenticating && /authentication/i.test(error.message);
  return new HawserError(
    `SSH to ${config.host} port ${config.port} failed: ${cause}`,
    refused ? 'login' : 'unreachable',
  );
}

const shownBanners = new Set<string>();

/** A banner is shown at the first login, not at every reconnect. One with a link may be a sign-in that the server waits for. */
function showBanner(banner: string, { host }: SshConfig, attempt: Attempt): void {
  const hasLink = banner.includes('https://');
  if (hasLink) attempt.expect(`the login to ${host}`, SIGN_IN_MS);
  if (shownBanners.has(hasLink ? banner : host)) return;
  shownBanners.add(hasLink ? banner : host);
  for (const line of banner.trim().split(/\r?\n/, MAX_BANNER_LINES))
    attempt.tell({ kind: 'notice', text: `(${host}) ${line}` });
}

async function logIn(
  config: SshConfig,
  openWire: () => Promise<Duplex>,
  attempt: Attempt,
  mayFallBack: boolean,
): Promise<Client> {
  const hostKeys = new HostKeys(config);
  const algorithms = algorithmsFor(config, hostKeys);
  attempt.expect(`${config.host} port ${config.port}`, attempt.reachMs);
  const identities = identitiesFor(config, attempt);
  identities.catch(ignore);
  const wire = await openWire();
  const outcome = deferred<Client>();
  const client = new Client();
  let login: Login | undefined;
  let pinned: Buffer | undefined;

  const options: ConnectConfig = {
    sock: wire,
    username: config.user,
    algorithms,
    readyTimeout: 0,
    strictVendor: false,
    // Only a strict false rejects a key, and at a rekey the answer must come at once.
    hostVerifier: (key: Buffer, verdict: (trusted: boolean) => void): boolean | undefined => {
      if (pinned) return pinned.equals(key);
      attempt.reached();
      attempt.expect(config.host, STEP_MS);
      hostKeys.verify(key, attempt).then(() => {
        pinned = key;
        verdict(true);
      }, outcome.reject);
      return undefined;
    },
    authHandler: (_methods, _partial, proceed) => {
      attempt.expect(`the login to ${config.host}`, STEP_MS);
      identities
        .then((found) => {
          login ??= new Login(config, found, attempt, mayFallBack, outcome.reject);
          return login.next();
        })
        .then(proceed)
        .catch(outcome.reject);
    },
  };
  const fail = async (error: Error): Promise<void> => {
    if (wire instanceof ChildStream) await wire.ending();
    outcome.reject(describeFailure(error, config, wire, login !== undefined));
  };
  client.on('ready', () => outcome.resolve(client));
  client.on('banner', (banner) => showBanner(banner, config, attempt));
  // A key that cannot sign is reported as an error, yet the login carries on.
  client.on('error', (error) => error.level === 'agent' || fail(error));
  client.on('close', () => fail(new Error('the server closed the connection')));
  client.connect(options);
  // ssh2 does not pass on what the server says after an agent's key, which is how it asks for a second factor.
  const { _handlers: handlers } = protocolOf(client);
  const onRefusal = handlers.USERAUTH_FAILURE;
  handlers.USERAUTH_FAILURE = (protocol, methods, partial) => {
    if (login) login.offered = methods;
    onRefusal(protocol, methods, partial);
  };
  return outcome.promise;
}

class Ssh2Connection implements Connection {
  readonly transport = 'ssh2';
  private readonly channels = new Set<Duplex>();
  private readonly pending = new Set<(error: Error) => void>();
  private wire: Duplex | undefined;
  private client: Client | undefined;
  private closed = false;

  get reusable(): boolean {
    return !this.closed;
  }

  get bytesHeard(): number {
    return this.wire instanceof Socket || this.wire instanceof ChildStream ? this.wire.bytesRead : 0;
  }

  async logIn(
    route: readonly SshConfig[],
    socksProxy: string | undefined,
    attempt: Attempt,
    mayFallBack: boolean,
  ): Promise<void> {
    for (const config of route) {
      const openWire = (): Promise<Duplex> =>
        this.client ? this.jump(config) : this.start(config, socksProxy, attempt);
      this.client = await logIn(config, openWire, attempt, mayFallBack);
      this.client
        .on('error', () => this.close())
        .on('end', () => this.close())
        .on('close', () => this.close());
    }
  }

  shell(): Promise<Shell> {
    return this.run(SHELL_COMMAND, {});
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

  /** ssh2's own `end` waits on a peer that may be gone, so the socket is closed from under it. */
  close(): void {
    this.closed = true;
    for (const reject of this.pending) reject(lost());
    for (const channel of this.channels) channel.destroy();
    this.wire?.destroy();
  }

  private async start(config: SshConfig, socksProxy: string | undefined, attempt: Attempt): Promise<Duplex> {
    this.wire = await firstWire(config, socksProxy, attempt.signal);
    if (this.closed) this.close();
    if (this.wire instanceof Socket) joinWrites(this.wire);
    return this.wire;
  }

  private jump({ host, port }: SshConfig): Promise<Duplex> {
    return this.open((client, done) => client.forwardOut('127.0.0.1', 0, host, port, done)).catch((error) =>
      Promise.reject(
        new HawserError(`the jump host cannot reach ${host} port ${port}: ${causeOf(error)}`, 'unreachable'),
      ),
    );
  }

  private open(
    request: (client: Client, done: (error: Error | undefined, channel: ClientChannel) => void) => void,
  ): Promise<Duplex> {
    const { client } = this;
    const opened = deferred<Duplex>();
    if (!client || this.closed) return Promise.reject(lost());
    this.pending.add(opened.reject);
    try {
      request(client, (error, inner) => {
        if (error) return opened.reject(error);
        const channel = new Channel(client, inner);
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
  route: readonly SshConfig[],
  socksProxy: string | undefined,
  attempt: Attempt,
  mayFallBack: boolean,
): Promise<Connection> {
  const connection = new Ssh2Connection();
  attempt.signal.addEventListener('abort', () => connection.close());
  try {
    await connection.logIn(route, socksProxy, attempt, mayFallBack);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}
