// An ssh that the tunnel starts, itself or inside a ProxyCommand, has no terminal. It asks through SSH_ASKPASS.
import { once } from 'node:events';
import { join } from 'node:path';
import { ownCommand } from '../../src/daemon/own-command';
import { HawserError } from '../../src/errors';
import { writeWhole } from '../../src/state/files';
import { randomId } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import type { SshConfig } from './config';
import { type Attempt, isLastingSecret } from './connection';

export interface Prompt {
  text: string;
  /** SSH_ASKPASS_PROMPT: `confirm`, or `none` for something to be read only. */
  hint?: string;
  /** Which of the tunnel's programs asks. */
  login?: string;
}

/** A program that may ask. */
export interface Asker {
  /** The account that it is logging in to just now. */
  account(): string;
  /** Runs before each question. */
  before(): Promise<void>;
}

export class Askpass {
  private readonly logins = new Map<string, { host: string; attempt: Attempt; asker: Asker }>();

  constructor(
    private readonly places: Places,
    private readonly tunnelSocket: string,
  ) {}

  /** The environment of a program whose questions belong to this attempt, and never to a later one. */
  environment(config: SshConfig, attempt: Attempt, asker: Asker): NodeJS.ProcessEnv {
    const program = join(this.places.subdirectory('bin'), 'hawser-askpass');
    writeWhole(program, `#!/bin/sh\nexec ${ownCommand('askpass', '--')} "$@"\n`, 0o700);
    const login = randomId(8);
    this.logins.set(login, { host: config.destination, attempt, asker });
    // Only a few attempts run at once.
    for (const old of [...this.logins.keys()].slice(0, -16)) this.logins.delete(old);
    return {
      // An ssh that is too old for SessionType may also be too old for SSH_ASKPASS_REQUIRE, and then wants a display.
      ...(config.all('sessiontype').length === 0 && { DISPLAY: ':0' }),
      ...process.env,
      SSH_AUTH_SOCK: attempt.agent,
      SSH_ASKPASS: program,
      SSH_ASKPASS_REQUIRE: 'force',
      HAWSER_TUNNEL: this.tunnelSocket,
      HAWSER_LOGIN: login,
    };
  }

  async answer({ text, hint, login }: Prompt, withdrawn: AbortSignal): Promise<string> {
    const found = this.logins.get(login ?? [...this.logins.keys()].at(-1) ?? '');
    if (!found || found.attempt.signal.aborted) throw new HawserError('no login is under way');
    const { host, attempt, asker } = found;
    await asker.before();
    withdrawn.throwIfAborted();
    if (hint === 'none') {
      attempt.show(text);
      attempt.mayBeAttended();
      // ssh ends this program once the key has been touched.
      return attempt.waitForPerson('a touch of the key', once(withdrawn, 'abort')).then(() => '');
    }
    // ssh marks what a server asks with "(user@host)", and that is never one of ssh's own questions.
    const own = !text.startsWith('(');
    const isOffer = hint === 'confirm';
    const isPassphrase = own && text.startsWith('Enter passphrase for');
    const secret = !isOffer && !(own && /\(yes\/no|'yes', 'no'|'yes' or 'no'/.test(text));
    const rememberFor = isPassphrase ? 'laptop' : secret && isLastingSecret(text) ? asker.account() : undefined;
    try {
      const question = { text: isOffer ? `${text.trimEnd()} (yes/no) ` : text, secret };
      return await attempt.ask(question, { rememberFor, withdrawn });
    } catch (error) {
      if (withdrawn.aborted) throw error;
      // Neither answer reaches the server, and ssh goes on without.
      if (isOffer || isPassphrase) return isOffer ? 'no' : '';
      attempt.fail(
        secret
          ? error
          : new HawserError(
              `the host key of ${host} is not known; connect once from a terminal to check it`,
              'host-key',
            ),
      );
      throw error;
    }
  }
}
