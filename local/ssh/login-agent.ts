import { createPrivateKey } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { connectSocket } from '../../src/daemon/sockets';
import { ignore } from '../../src/errors';
import { AgentMessage, askAgent, type Binding, connectBound, sshString, sshStrings } from './agent-protocol';
import type { Attempt } from './connection';
import { keyType } from './known-hosts';

const RSA_FLAGS: Record<string, number> = { sha256: 2, sha512: 4 };
const Constraint = { lifetime: 1, confirm: 2 } as const;

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** A private key in the form that an agent takes. */
function privateKeyFields(pem: string, publicKey: Buffer): Buffer {
  const jwk = createPrivateKey(pem).export({ format: 'jwk' });
  const bytes = (part = ''): Buffer => Buffer.from(part, 'base64url');
  const integer = (part?: string): Buffer => {
    const digits = bytes(part).subarray(Math.max(0, bytes(part).findIndex(Boolean)));
    return (digits[0] ?? 0) & 0x80 ? sshString(Buffer.of(0), digits) : sshString(digits);
  };
  if (jwk.kty === 'RSA')
    return Buffer.concat([
      sshString(Buffer.from('ssh-rsa')),
      ...[jwk.n, jwk.e, jwk.d, jwk.qi, jwk.p, jwk.q].map(integer),
    ]);
  return Buffer.concat([publicKey, jwk.kty === 'EC' ? integer(jwk.d) : sshString(bytes(jwk.d), bytes(jwk.x))]);
}

/** An attempt, or a dry run, which has no timers to stop. */
export type AgentUser = Pick<Attempt, 'agent' | 'signal'> & Partial<Pick<Attempt, 'waitForPerson'>>;

/** The laptop's agent, as one login uses it. It may be waiting for a person, so it is given all the time it takes. */
export class LoginAgent {
  private socket: Duplex | undefined;

  constructor(
    private readonly path: string | undefined,
    private readonly attempt: AgentUser,
  ) {
    attempt.signal.addEventListener('abort', () => this.close());
  }

  /** Returns whether the agent took note, in which case it now shows only the keys that may be used there. */
  async bind(binding: Binding): Promise<boolean> {
    this.close();
    const connecting = this.path ? connectBound(this.path, binding, 'login').catch(ignore) : undefined;
    const connected = connecting && (await this.patiently(connecting));
    this.socket = connected?.agent;
    if (this.attempt.signal.aborted) this.close();
    return connected?.bound === true;
  }

  async keys(): Promise<Buffer[]> {
    const reply = await this.call(Buffer.of(AgentMessage.listKeys));
    return reply?.[0] === AgentMessage.keys ? sshStrings(reply, 5).filter((_, index) => index % 2 === 0) : [];
  }

  async sign(publicKey: Buffer, data: Buffer, hash: string | undefined): Promise<Buffer> {
    const flags = uint32(keyType(publicKey) === 'ssh-rsa' ? (RSA_FLAGS[hash ?? ''] ?? 0) : 0);
    const reply = await this.call(Buffer.of(AgentMessage.sign), sshString(publicKey), sshString(data), flags);
    const [wrapped] = reply?.[0] === AgentMessage.signature ? sshStrings(reply, 1) : [];
    const signature = wrapped && sshStrings(wrapped, 0)[1];
    if (!signature) throw new Error('the agent did not sign');
    return signature;
  }

  /** `setting` is AddKeysToAgent as `ssh -G` prints it: `true`, `confirm`, a number of seconds, or the last two. */
  async add(pem: string, publicKey: Buffer, comment: string, setting: string): Promise<void> {
    const seconds = /\d+/.exec(setting)?.[0];
    const constraints = [
      ...(seconds ? [Buffer.of(Constraint.lifetime), uint32(Number(seconds))] : []),
      ...(setting.includes('confirm') ? [Buffer.of(Constraint.confirm)] : []),
    ];
    await this.call(
      Buffer.of(constraints.length > 0 ? AgentMessage.addConstrained : AgentMessage.add),
      privateKeyFields(pem, publicKey),
      sshString(Buffer.from(comment)),
      ...constraints,
    );
  }

  close(): void {
    this.socket?.destroy();
    this.socket = undefined;
  }

  private patiently<T>(work: Promise<T>): Promise<T> {
    return this.attempt.waitForPerson?.('the SSH agent', work) ?? work;
  }

  private async call(...parts: Buffer[]): Promise<Buffer | undefined> {
    if (!this.path || this.attempt.signal.aborted) return undefined;
    this.socket ??= await connectSocket(this.path).catch(() => undefined);
    const reply = this.socket && askAgent(this.socket, Buffer.concat(parts)).catch(() => undefined);
    return reply && this.patiently(reply);
  }
}
