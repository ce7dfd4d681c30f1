// Which agent a host is lent, if any, and how it is bound. Whatever lends the agent goes through here.

import type { Duplex } from 'node:stream';
import { crypto } from '../../src/crypto';
import { connectSocket, isListening } from '../../src/daemon/sockets';
import { causeOf, HawserError } from '../../src/errors';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { type Binding, connectBound, sshString } from '../ssh/agent-protocol';
import { type AgentSettings, agentSettings } from '../ssh/forward-agent';
import { readNote, updateNote } from '../tunnel/registry';

/** `byDefault` says that nobody asked for it. */
export type Loan = { socket: string; byDefault: boolean } | { refusal: string };

/** `own` is hawser's flag or key, if one was given. It beats ssh_config, which beats hawser's default. */
export function chooseAgent(
  own: boolean | undefined,
  { forward, loginAgent }: AgentSettings,
  usual: string | undefined,
): Loan {
  if (own === false) return { refusal: 'agent forwarding is turned off' };
  if (forward === false && !own) return { refusal: 'ssh_config says ForwardAgent no' };
  // ssh lends nothing where a login has no agent, even if ForwardAgent names one.
  const present = loginAgent ?? (own ? usual : undefined);
  const socket = typeof forward === 'object' ? (present || own ? forward.socket : undefined) : present;
  return socket
    ? { socket, byDefault: own === undefined && forward === undefined }
    : { refusal: 'the laptop has no SSH agent for this host' };
}

/** A binding to a host that no key's limits can name, so that the agent holds back every key that has limits. */
function bindingToNowhere(): Binding {
  const { generateKeyPairSync, randomBytes, sign } = crypto();
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const sessionId = randomBytes(32);
  const typed = (bytes: Buffer): string =>
    Buffer.concat([sshString(Buffer.from('ssh-ed25519')), sshString(bytes)]).toString('base64');
  return {
    hostKey: typed(Buffer.from(publicKey.export({ format: 'jwk' }).x ?? '', 'base64url')),
    sessionId: sessionId.toString('base64'),
    signature: typed(sign(null, sessionId, privateKey)),
  };
}

/** The agent that one command lends to one host. */
export class LentAgent {
  private choice: Promise<Loan> | undefined;

  constructor(
    private readonly laptop: Laptop,
    private readonly host: Host,
    /** What another process has chosen already. */
    chosen?: Loan,
  ) {
    this.choice = chosen && Promise.resolve(chosen);
  }

  /** ssh_config is read when this is first wanted, and not when the tunnel started, so a new "no" counts at once. */
  get loan(): Promise<Loan> {
    this.choice ??= this.choose().catch((error) => ({ refusal: causeOf(error) }));
    return this.choice;
  }

  /** What the user has yet to be told: that the host gets the agent although nobody asked for that. */
  async untold(when = 'while you are attached'): Promise<string | undefined> {
    const { laptop, host } = this;
    if (!host.dialer.login || readNote(laptop.places, host.name).agentAnnounced) return undefined;
    if (laptop.given('forwardAgent', host.name) !== undefined) return undefined;
    const loan = await this.loan;
    if (!('socket' in loan && loan.byDefault && (await isListening(loan.socket)))) return undefined;
    return `${host.name} can use your SSH agent ${when}; to turn that off, pass --no-forward-agent or put "ForwardAgent no" in ssh_config`;
  }

  /** The same, for a caller that tells it at once. */
  async announcement(when?: string): Promise<string | undefined> {
    const text = await this.untold(when);
    if (text) updateNote(this.laptop.places, this.host.name, { agentAnnounced: true });
    return text;
  }

  /** A connection for one client on the host. The agent knows that it is forwarded, and where to. */
  async connect(): Promise<Duplex> {
    const { dialer } = this.host;
    const loan = await this.loan;
    if ('refusal' in loan) throw new HawserError(`the laptop refused: ${loan.refusal}`, 'refused');
    if (!dialer.login) return connectSocket(loan.socket);
    const binding = await dialer.binding();
    const first = binding && (await connectBound(loan.socket, binding, 'forwarding'));
    if (first?.bound) return first.agent;
    first?.agent.destroy();
    return (await connectBound(loan.socket, bindingToNowhere(), 'forwarding')).agent;
  }

  private async choose(): Promise<Loan> {
    const { laptop, host } = this;
    const { login } = host.dialer;
    const own = laptop.given('forwardAgent', host.name);
    const usual = process.env.SSH_AUTH_SOCK || undefined;
    if (own === false || !login) return chooseAgent(own, { forward: undefined, loginAgent: usual }, usual);
    // A running tunnel keeps its options for logging in, but this command's own still decide what it lends.
    const { destination, sshOptions, sshConfig } = login;
    const mine = laptop.tunnelSpec(host.name);
    const source = {
      destination,
      sshOptions: [...(laptop.flags.sshOptions ?? []), ...sshOptions, ...mine.sshOptions],
      sshConfig: laptop.flags.sshConfig ? mine.sshConfig : sshConfig,
    };
    return chooseAgent(own, await agentSettings(source), usual);
  }
}
