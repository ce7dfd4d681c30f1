import { existsSync } from 'node:fs';
import { type AnyAuthMethod, BaseAgent, type Prompt, type SignCallback, type SigningRequestOptions } from 'ssh2';
import { run, which } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import type { SshConfig } from './config';
import { type Attempt, isLastingSecret } from './connection';
import type { Identities, Identity } from './identities';
import { BeyondSsh2 } from './needs';

const KERBEROS = 'gssapi-with-mic';
const USUAL_ORDER = [KERBEROS, 'publickey', 'keyboard-interactive', 'password'];
const TYPED_METHODS: Record<string, string> = {
  password: 'passwordauthentication',
  'keyboard-interactive': 'kbdinteractiveauthentication',
};

/** The server has turned down all that ssh2 had. */
export class Refused extends HawserError {
  constructor(
    message: string,
    /** Whether the system's ssh has anything to offer that the server has not already counted as a failure. */
    readonly leftForSsh: boolean,
    /** The machine to which it should not offer the same keys again. */
    readonly keysSpentAt?: SshConfig,
  ) {
    super(message, 'login');
  }
}

/** One key at a time, because ssh2 forgets a partial success while it walks through an agent's keys. */
class OneKey extends BaseAgent<Buffer> {
  constructor(private readonly identity: { publicKey: Buffer; sign(data: Buffer, hash?: string): Promise<Buffer> }) {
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

export async function hasTicket(): Promise<boolean> {
  if (which('klist')) return (await run('klist', ['-s'])).ok;
  return process.env.KRB5CCNAME !== undefined || existsSync(`/tmp/krb5cc_${process.getuid?.()}`);
}

/** Chooses each next way to log in, as ssh would. */
export class Login {
  private readonly tries = new Map<string, number>();
  private keysOffered = 0;
  private signed = false;
  /** The server had not said that it wants the key that has signed. */
  private signedUnasked = false;
  private typed = false;
  private keyboardAsked = true;
  private askedNone = false;
  private lookedForTicket = false;
  /** What the server will accept next. Unknown until it has refused something. */
  private offered: string[] | undefined;
  /** What it accepts to begin with. */
  private firstOffer: string[] | undefined;

  constructor(
    private readonly config: SshConfig,
    private readonly identities: Identities,
    private readonly attempt: Attempt,
    private readonly mayFallBack: boolean,
    /** Its answer to `none` at the last login. */
    private readonly lastOffer: string[] | undefined,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  heard(methods: string[], partialSuccess: boolean): void {
    if (!this.offered && !partialSuccess) this.firstOffer = methods;
    this.offered = methods;
    if (this.signedUnasked && !partialSuccess) this.signed = false;
    this.signedUnasked = false;
  }

  /** Whether to sign now. Asking first if the server wants the key costs a round trip, and the only one got in last time. */
  signsUnasked(): boolean {
    const [key, another] = this.identities.usable;
    this.signedUnasked = key?.effortless === true && !another && !this.offered && this.lastOffer !== undefined;
    return this.signedUnasked;
  }

  async next(): Promise<AnyAuthMethod> {
    const username = this.config.user;
    const [first] = this.open(this.lastOffer);
    // A login begins with `none`. A server that is known to refuse it and to take keys is spared that round trip,
    // until it turns out to have changed.
    const isKnown = first === 'publickey' && this.identities.usable.length > 0;
    const hasChanged = this.firstOffer !== undefined && this.firstOffer.join() !== this.lastOffer?.join();
    const keysFailed = this.keysOffered >= this.identities.usable.length && !this.signed;
    if (!this.askedNone && (!isKnown || hasChanged || keysFailed)) {
      this.askedNone = true;
      return { type: 'none', username };
    }
    for (const method of this.open(this.offered ?? this.lastOffer)) {
      if (method === KERBEROS) await this.preferTicket();
      const key = method === 'publickey' ? this.identities.usable[this.keysOffered] : undefined;
      if (key) return { type: 'agent', username, agent: this.offer(key) };
      if (!this.mayTry(method)) continue;
      if (method === 'password') return { type: 'password', username, password: await this.askPassword() };
      this.keyboardAsked = false;
      this.attempt.mayBeAttended();
      return {
        type: 'keyboard-interactive',
        username,
        prompt: (name, instructions, _, prompts, finish) =>
          void this.askAll(name, instructions, prompts).then(finish, this.onFailure),
      };
    }
    const [unusable] = this.identities.beyondSsh2;
    if (unusable && !this.typed && this.offered?.includes('publickey')) throw new BeyondSsh2(unusable);
    throw this.refusal(
      `${username}@${this.config.host}: permission denied (${this.offered?.join(',') ?? ''}); ${this.hint}`,
    );
  }

  /**
   * A key that the server did not want is not wanted from ssh either, and a typed secret is never tried again
   * unasked. But ssh may find keys where ssh2 found none, sign better, or have a method that ssh2 lacks.
   */
  refusal(message: string): Refused {
    const keysSpent = this.keysOffered > 0 && !this.signed;
    const left = !this.typed && (!keysSpent || !this.askedNone || this.open(this.offered).includes(KERBEROS));
    return new Refused(message, left, keysSpent ? this.config : undefined);
  }

  /** What the next login may take for granted, if a key got this one in. */
  get offerToRemember(): string[] | undefined {
    return this.signed ? (this.firstOffer ?? this.lastOffer) : undefined;
  }

  /** Whether the user has typed something that this server has seen. */
  get gaveSecret(): boolean {
    return this.typed;
  }

  /** The server writes these lines, so they are marked as its own and cannot pass for the laptop's. */
  marked(...parts: string[]): string[] {
    const lines = parts.flatMap((part) => part.split(/\r?\n/)).filter(Boolean);
    return lines.map((line) => `(${this.prompter}) ${line}`);
  }

  private get hint(): string {
    if (this.typed) return 'check the password or code';
    return this.identities.usable.length === 0
      ? 'no key was found to offer; check ssh-add -l and IdentityFile'
      : 'check your keys, or try ssh -v';
  }

  /** How ssh names the account in a question. */
  private get prompter(): string {
    return `${this.config.user}@${this.config.get('hostkeyalias') ?? this.config.host}`;
  }

  /** Those of the server's methods that the config allows, in its order. */
  private open(methods: string[] = []): string[] {
    const preferred = this.config.list('preferredauthentications');
    return (preferred.length > 0 ? preferred : USUAL_ORDER).filter(
      (method) => methods.includes(method) && (method !== KERBEROS || this.config.on('gssapiauthentication')),
    );
  }

  private offer({ publicKey, sign }: Identity): OneKey {
    this.keysOffered++;
    return new OneKey({
      publicKey,
      sign: async (data, hash) => {
        try {
          const signature = await sign(data, hash, this.attempt);
          this.signed = true;
          return signature;
        } catch (error) {
          if (error instanceof BeyondSsh2 && this.mayFallBack) this.onFailure(error);
          throw error;
        }
      },
    });
  }

  private mayTry(method: string): boolean {
    const option = TYPED_METHODS[method];
    const tries = this.tries.get(method) ?? 0;
    if (!option || !this.config.on(option) || this.config.on('batchmode')) return false;
    if (method === 'keyboard-interactive' && !this.keyboardAsked) return false;
    this.tries.set(method, tries + 1);
    return tries < Number(this.config.get('numberofpasswordprompts') ?? 3);
  }

  private async preferTicket(): Promise<void> {
    if (this.lookedForTicket || !this.mayFallBack) return;
    this.lookedForTicket = true;
    if (await hasTicket()) throw new BeyondSsh2('a Kerberos ticket');
  }

  private async askPassword(): Promise<string> {
    if (this.tries.get('password') !== 1)
      this.attempt.tell({ kind: 'notice', text: 'permission denied, please try again', lasting: true });
    const question = { text: `${this.prompter}'s password: `, secret: true };
    const password = await this.attempt.ask(question, { rememberFor: this.config.account });
    this.typed = true;
    return password;
  }

  private async askAll(name: string, instructions: string, prompts: readonly Prompt[]): Promise<string[]> {
    this.keyboardAsked = true;
    const answers: string[] = [];
    for (const [index, { prompt, echo }] of prompts.entries()) {
      const text = this.marked(...(index === 0 ? [name, instructions] : []), prompt).join('\n');
      const rememberFor = !echo && isLastingSecret(prompt) ? this.config.account : undefined;
      answers.push(await this.attempt.ask({ text, secret: !echo }, { rememberFor }));
      this.typed = true;
    }
    return answers;
  }
}
