// Part of the ssh2 adapter: the login to one machine. It reaches into internals, so the package is pinned exactly.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Client, type ConnectConfig, type ParsedKey } from 'ssh2';
import { deferred } from '../../src/clock';
import { lastLine } from '../../src/daemon/run';
import { causeOf, HawserError, ignore } from '../../src/errors';
import type { Binding } from './agent-protocol';
import type { SshConfig } from './config';
import type { Attempt } from './connection';
import { HostKeys } from './host-keys';
import { type Identities, signingAlgorithms } from './identities';
import { keyTypeOf } from './known-hosts';
import { lendReads } from './lent-reads';
import { Login } from './login';
import { BeyondSsh2 } from './needs';
import { sshFailure } from './ssh-failure';
import { algorithmsFor, HOST_KEYS } from './ssh2-algorithms';
import { protocolOf } from './ssh2-channel';
import { ChildStream } from './wires';

/** The methods that each account's server offered at the last login. */
export interface Offers {
  get(account: string): string[] | undefined;
  set(account: string, methods: string[] | undefined): void;
}

export interface Hop {
  config: SshConfig;
  identities: Identities;
  offers: Offers;
  /** The system's ssh takes over where ssh2 cannot go on. */
  mayFallBack: boolean;
}

/** The server had begun to speak when the login ended. Either the network broke, or the two do not get along. */
export class BrokeOff extends HawserError {
  constructor(message: string) {
    super(message, 'unreachable');
  }
}

/** ssh2 signs with SHA-256 or even SHA-1 whatever the config says, so it is told of only the algorithm that ssh would take. */
function chooseRsaAlgorithm(client: Client, config: SshConfig): () => void {
  const { _handlers: handlers } = protocolOf(client);
  const { EXT_INFO: original } = handlers;
  const announce = (supported: string[]): void => {
    const chosen = signingAlgorithms(config).find((name) => keyTypeOf(name) === 'ssh-rsa' && supported.includes(name));
    original(undefined, [{ name: 'server-sig-algs', algs: chosen ? [chosen] : [] }]);
  };
  handlers.EXT_INFO = (_, extensions) =>
    announce(extensions.find(({ name }) => name === 'server-sig-algs')?.algs ?? ['ssh-rsa']);
  // ssh2 heeds only the first announcement, so this counts only for a server that made none.
  return () => announce(['ssh-rsa']);
}

/**
 * Saves a round trip by sending the first request to log in right behind the request for that service, which OpenSSH
 * always grants. It waits only for the server's extensions, which come with the end of the key exchange.
 */
function logInAtOnce(client: Client): void {
  const { _handlers: handlers } = protocolOf(client);
  const { EXT_INFO: onExtensions, SERVICE_ACCEPT: onAccept } = handlers;
  let begun = false;
  handlers.SERVICE_ACCEPT = (protocol, name) => {
    if (!begun) onAccept(protocol, name);
    begun = true;
  };
  const extensions = deferred<void>();
  handlers.EXT_INFO = (protocol, list) => {
    onExtensions(protocol, list);
    extensions.resolve();
  };
  // The extensions may come while the host key is still being judged. The handshake ends only once it is trusted.
  client.once('handshake', async () => {
    await extensions.promise;
    if (String(Reflect.get(client, '_remoteVer')).startsWith('OpenSSH_'))
      handlers.SERVICE_ACCEPT(undefined, 'ssh-userauth');
  });
}

function signUnasked(client: Client, login: Login): void {
  const protocol = protocolOf(client);
  const original = protocol.authPK.bind(protocol);
  protocol.authPK = (user, key, algorithm, sign) =>
    !sign && login.signsUnasked() ? protocol._handlers.USERAUTH_PK_OK(protocol) : original(user, key, algorithm, sign);
}

/** Left alone, ssh2 has the server prove every key at every login, and the first channel waits behind that. */
function followHostKeys(client: Client, hostKeys: HostKeys, attempt: Attempt): { finished(): Promise<void> } {
  const { _handlers: handlers } = protocolOf(client);
  const { GLOBAL_REQUEST: original } = handlers;
  // ssh2 has no ping of its own to offer, so this cancels a forward that never was.
  const roundTrip = (): Promise<void> => new Promise((resolve) => client.unforwardIn('localhost', 0, () => resolve()));
  let update: Promise<void> | undefined;
  handlers.GLOBAL_REQUEST = (protocol, name, wantReply, data) => {
    if (name !== 'hostkeys-00@openssh.com' || !Array.isArray(data)) return original(protocol, name, wantReply, data);
    const blobs = (keys: ParsedKey[]): Buffer[] => keys.map((key) => key.getPublicSSH());
    const prove = (keys: Buffer[]): Promise<Buffer[]> =>
      new Promise((resolve) => {
        client.once('hostkeys', (proved) => resolve(blobs(proved)));
        original(protocol, name, false, keys);
        // ssh2 says nothing if the server declines. Replies come in order, so by the next one it has.
        void roundTrip().then(() => resolve([]));
      });
    update ??= hostKeys.update(blobs(data), HOST_KEYS, prove, attempt).catch((error) => {
      attempt.tell({ kind: 'notice', text: `could not update known_hosts: ${causeOf(error)}` });
    });
  };
  // A server announces its keys before it answers any request.
  return { finished: () => roundTrip().then(() => update) };
}

/** Passes on what ssh2 keeps to itself. */
function overhear(client: Client, login: Login, attempt: Attempt): void {
  const { _handlers: handlers } = protocolOf(client);
  const { USERAUTH_FAILURE: onRefusal, USERAUTH_INFO_REQUEST: onRequest } = handlers;
  // What the server says after an agent's key is how it asks for a second factor.
  handlers.USERAUTH_FAILURE = (protocol, methods, partial) => {
    login.heard(methods, partial);
    onRefusal(protocol, methods, partial);
  };
  // A request with no prompt is something to read, such as a link and a code.
  handlers.USERAUTH_INFO_REQUEST = (protocol, name, instructions, prompts) => {
    if (prompts.length === 0) for (const line of login.marked(name, instructions)) attempt.show(line);
    onRequest(protocol, name, instructions, prompts);
  };
}

async function describeFailure(
  error: Error,
  config: SshConfig,
  wire: Duplex,
  login: Login,
  spoke: boolean,
): Promise<Error> {
  if (/no matching|KEX_FAILED/i.test(error.message)) return new BeyondSsh2(`the algorithms of ${config.host}`);
  const failed = `SSH to ${config.host} port ${config.port} failed`;
  if (wire instanceof ChildStream && !spoke) {
    // A bastion that refused the ssh in a ProxyCommand must not be tried again and again.
    const inner =
      (await wire.ending()) === 255 && sshFailure(wire.stderr, `a host in the ProxyCommand for ${config.host}`);
    if (inner && inner.code !== 'unreachable') return inner;
    return new HawserError(
      `${failed}: ${lastLine(wire.stderr) || 'its ProxyCommand ended without a word'}`,
      'unreachable',
    );
  }
  const message = `${failed}: ${causeOf(error)}`;
  if (/authentication/i.test(error.message)) return login.refusal(message);
  return spoke && !login.gaveSecret ? new BrokeOff(message) : new HawserError(message, 'unreachable');
}

/** `isDirect` says that a socket from `openWire` leads to the server itself, and not to a proxy. */
export async function logIn(
  { config, identities, offers, mayFallBack }: Hop,
  openWire: () => Promise<Duplex>,
  isDirect: boolean,
  attempt: Attempt,
): Promise<{ client: Client; binding: Binding }> {
  const hostKeys = new HostKeys(config);
  const algorithms = algorithmsFor(config, hostKeys);
  const wire = await openWire();
  const outcome = deferred<void>();
  const client = new Client();
  const login = new Login(config, identities, attempt, mayFallBack, offers.get(config.account), outcome.reject);
  const binding = { hostKey: '', sessionId: '', signature: '' };
  let bound: Promise<void> | undefined;
  let pinned: Buffer | undefined;
  let spoke = false;

  const options: ConnectConfig = {
    sock: wire,
    username: config.user,
    algorithms,
    readyTimeout: 0,
    strictVendor: false,
    // Only a strict false rejects a key, and at a rekey the answer must come at once.
    hostVerifier: (key: Buffer, verdict: (trusted: boolean) => void): boolean | undefined => {
      if (pinned) return pinned.equals(key);
      attempt.expect(config.host);
      binding.hostKey = key.toString('base64');
      binding.signature = protocolOf(client)._kex._sig.toString('base64');
      const address = isDirect && wire instanceof Socket ? wire.remoteAddress : undefined;
      hostKeys.verify(key, address, attempt).then(() => {
        pinned = key;
        verdict(true);
      }, outcome.reject);
      return undefined;
    },
    authHandler: (_methods, _partial, proceed) => {
      attempt.expect(`the login to ${config.host}`);
      settleRsaAlgorithm();
      Promise.resolve(bound)
        .then(() => login.next())
        .then(proceed)
        .catch(outcome.reject);
    },
  };
  const fail = (error: Error): unknown => describeFailure(error, config, wire, login, spoke).then(outcome.reject);
  client.on('ready', () => outcome.resolve());
  // The agent checks the binding while the server answers the request to log in.
  client.once('handshake', () => {
    binding.sessionId = protocolOf(client)._kex.sessionID.toString('base64');
    bound = identities.bind(binding).catch(ignore);
  });
  // ssh2's other ciphers keep parts of a chunk until the rest of their packet has come.
  client.on('handshake', ({ sc }) => lendReads(wire, sc.cipher.includes('-gcm')));
  client.on('banner', (banner) => {
    for (const line of banner.split(/\r?\n/).filter(Boolean)) attempt.show(`(${config.host}) ${line}`);
  });
  client.on('change password', () => outcome.reject(new BeyondSsh2('a password that has expired')));
  // A key that cannot sign is reported as an error, yet the login carries on.
  client.on('error', (error) => error.level === 'agent' || fail(error));
  client.on('close', () => fail(new Error('the server closed the connection')));
  client.connect(options);
  const onData = (chunk: Buffer): void => {
    if (!chunk.includes('SSH-')) return;
    wire.off('data', onData);
    spoke = true;
    attempt.expect(config.host);
  };
  // ssh2 has paused the wire, so this listener takes nothing from it.
  wire.on('data', onData);
  const settleRsaAlgorithm = chooseRsaAlgorithm(client, config);
  logInAtOnce(client);
  signUnasked(client, login);
  const keyUpdate = followHostKeys(client, hostKeys, attempt);
  overhear(client, login, attempt);
  try {
    await outcome.promise;
    offers.set(config.account, login.offerToRemember);
    // Once the login is over there is nobody to ask.
    if (config.get('updatehostkeys') === 'ask') await keyUpdate.finished();
    return { client, binding };
  } catch (error) {
    if (spoke && !attempt.signal.aborted) offers.set(config.account, undefined);
    throw error;
  } finally {
    wire.off('data', onData);
    identities.close();
  }
}
