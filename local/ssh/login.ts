import { type AnyAuthMethod, BaseAgent, type Prompt, type SignCallback, type SigningRequestOptions } from 'ssh2';
import { run } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import type { SshConfig } from './config';
import { type Attempt, isLastingSecret } from './connection';
import type { Identities, Identity } from './identities';

const USUAL_ORDER = ['publickey', 'keyboard-interactive', 'password'];

/** ssh2 cannot do what this login needs, and the system's ssh may. */
export class BeyondSsh2 extends HawserError {
  constructor(readonly need: string) {
    super(`ssh2 cannot use ${need}; choose --transport auto or openssh`, 'login');
  }
}

/** One key at a time, because ssh2 forgets a partial success while it walks through an agent's keys. */
class OneKey extends BaseAgent<Buffer> {
  constructor(private readonly identity: Identity) {
    super();
  }

  getIdentities(done: (error?: Error, keys?: Buffer[]) => void): void {
    done(undefined, [this.identity.publicKey]);
  }

  sign(_key: Buffer, data: Buffer, options: SigningRequestOptions | SignCallback, done?: SignCallback): void {
    this.identity.sign(data, typeof options === 'object' ? options.hash : undefined).then(
      (signature) => done?.(undefined, signature),
      (error) => done?.(error),
    );
  }
}

/** Chooses each next way to log in, as ssh would. */
export class Login {
  private readonly keys: Identity[];
  private readonly tries = new Map<string, number>();
  private keyboardAsked = true;
  private askedNone = false;
  /** What the server will accept next. Unknown until it has refused something. */
  offered: string[] | undefined;

  constructor(
    private readonly config: SshConfig,
    private readonly identities: Identities,
    private readonly attempt: Attempt,
    private readonly mayFallBack: boolean,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.keys = [...identities.usable];
  }

  async next(): Promise<AnyAuthMethod> {
    const username = this.config.user;
    const preferred = this.config.list('preferredauthentications');
    const order = preferred.length > 0 ? preferred : USUAL_ORDER;
    // A key is offered without first asking what the server accepts, which saves a round trip.
    const open = order.filter((method) =>
      (this.offered ?? (order[0] === 'publickey' ? ['publickey'] : [])).includes(method),
    );
    for (const method of open) {
      const key = method === 'publickey' ? this.keys.shift() : undefined;
      if (key) return { type: 'agent', username, agent: new OneKey(key) };
      if (method === 'publickey' || !this.mayTry(method)) continue;
      await this.preferOpenssh(true);
      if (method === 'password') return { type: 'password', username, password: await this.askPassword() };
      this.keyboardAsked = false;
      return {
        type: 'keyboard-interactive',
        username,
        prompt: (name, instructions, _, prompts, finish) =>
          void this.askAll(name, instructions, prompts).then(finish, this.onFailure),
      };
    }
    if (!this.offered && !this.askedNone) {
      this.askedNone = true;
      return { type: 'none', username };
    }
    // Once the user has typed a secret, the login has been refused, and that is never tried again unasked.
    if (this.tries.size === 0) await this.preferOpenssh(false);
    const hint =
      this.identities.usable.length === 0
        ? 'no key was found to offer; check ssh-add -l and IdentityFile'
        : 'check your keys, or try ssh -v';
    throw new HawserError(
      `${username}@${this.config.host}: permission denied (${this.offered?.join(',')}); ${hint}`,
      'login',
    );
  }

  private mayTry(method: string): boolean {
    const option = { password: 'passwordauthentication', 'keyboard-interactive': 'kbdinteractiveauthentication' }[
      method
    ];
    const tries = this.tries.get(method) ?? 0;
    if (!option || !this.config.on(option) || this.config.on('batchmode')) return false;
    if (method === 'keyboard-interactive' && !this.keyboardAsked) return false;
    this.tries.set(method, tries + 1);
    return tries < Number(this.config.get('numberofpasswordprompts') ?? 3);
  }

  /** Gives way to the system's ssh if that has a key or a ticket that is still untried. */
  private async preferOpenssh(haveOtherWays: boolean): Promise<void> {
    if (haveOtherWays && !this.mayFallBack) return;
    const [key] = this.offered?.includes('publickey') ? this.identities.beyondSsh2 : [];
    if (key) throw new BeyondSsh2(key);
    const gssapi = this.config.on('gssapiauthentication') && this.offered?.includes('gssapi-with-mic');
    if (gssapi && (this.offered?.every((method) => !USUAL_ORDER.includes(method)) || (await run('klist', ['-s'])).ok))
      throw new BeyondSsh2('GSSAPI');
  }

  private askPassword(): Promise<string> {
    return this.attempt.ask({ text: `${this.config.user}@${this.config.host}'s password: `, secret: true }, true);
  }

  private async askAll(name: string, instructions: string, prompts: readonly Prompt[]): Promise<string[]> {
    this.keyboardAsked = true;
    const answers: string[] = [];
    for (const [index, { prompt, echo }] of prompts.entries()) {
      // The server writes these lines, so they are marked as its own and cannot pass for the laptop's.
      const lines = [...(index === 0 ? [name, instructions] : []), prompt]
        .flatMap((part) => part.split(/\r?\n/))
        .filter(Boolean);
      const text = lines.map((line) => `(${this.config.user}@${this.config.host}) ${line}`).join('\n');
      answers.push(await this.attempt.ask({ text, secret: !echo }, !echo && isLastingSecret(prompt)));
    }
    return answers;
  }
}
