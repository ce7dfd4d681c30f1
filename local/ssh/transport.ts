import { causeOf } from '../../src/errors';
import type { Places } from '../../src/state/paths';
import type { Askpass } from './askpass';
import type { SshConfig } from './config';
import type { Attempt, Connection } from './connection';
import type { LoginSpec } from './destination';
import { Refused } from './login';
import { BeyondSsh2 } from './needs';
import { OpensshConnection } from './openssh';
import { planLogin } from './plan';
import { connectWithSsh2 } from './ssh2';
import { BrokeOff, type Offers } from './ssh2-handshake';

/** Why a transport was taken, and which settings have no effect with it. */
export interface Choice {
  because: string;
  unhonoured: string[];
}

/** Takes ssh2 only where it does all that the config asks, and the system's ssh wherever it cannot go on. */
export class Transport {
  /** Why ssh once took over in mid-login and got in. Reconnects then go straight to it. */
  private tookOver: string | undefined;
  private ssh2HasWorked = false;
  choice: Choice | undefined;

  constructor(
    private readonly spec: LoginSpec,
    private readonly places: Places,
    private readonly askpass: Askpass,
    private readonly offers: Offers,
  ) {}

  async connect(route: readonly SshConfig[], defaults: SshConfig, attempt: Attempt): Promise<Connection> {
    const { spec, tookOver } = this;
    const { need, unhonoured, keys } = await planLogin(route, defaults, spec.transport, attempt);
    const choose = (transport: string, because: string): void => {
      this.choice = { because, unhonoured };
      attempt.tell({ kind: 'step', text: `using ${transport} ${because}` });
      if (unhonoured.length > 0) attempt.tell({ kind: 'step', text: `not honoured: ${unhonoured.join(', ')}` });
    };
    const useOpenssh = async (because: string, refused?: Refused): Promise<Connection> => {
      // ssh itself drops that question whenever it runs a command.
      if (route.at(-1)?.get('updatehostkeys') === 'ask') unhonoured.push('UpdateHostKeys ask');
      choose("the system's ssh", because);
      const connection = new OpensshConnection(route, spec, this.places, this.askpass, refused);
      await connection.logIn(attempt);
      return connection;
    };
    if (spec.transport === 'openssh') return useOpenssh('as asked');

    const mayFallBack = spec.transport === 'auto';
    if (tookOver) return useOpenssh(tookOver);
    if (need) return useOpenssh(`for ${need}`);
    const hops = keys.map((hop) => ({ ...hop, offers: this.offers, mayFallBack }));
    for (const path of new Set(hops.flatMap(({ identities }) => identities.exposed)))
      attempt.tell({ kind: 'notice', text: `ignoring ${path}, which others can read; run chmod 600 on it` });

    choose('ssh2', mayFallBack ? "because no setting or key needs the system's ssh" : 'as asked');
    try {
      const connection = await connectWithSsh2(hops, spec.socksProxy, this.askpass, attempt);
      this.ssh2HasWorked = true;
      return connection;
    } catch (error) {
      const reason = mayFallBack && !attempt.signal.aborted ? this.reasonToTakeOver(error, attempt) : undefined;
      if (!reason) throw error;
      attempt.startOver();
      const connection = await useOpenssh(reason, error instanceof Refused ? error : undefined);
      this.tookOver = reason;
      return connection;
    }
  }

  /** A rejected host key is never a reason, nor is a server that could not be reached. */
  private reasonToTakeOver(error: unknown, attempt: Attempt): string | undefined {
    if (error instanceof BeyondSsh2) return `for ${error.need}`;
    // On a mere chance, nobody is asked for a second code or sign-in.
    if (attempt.neededPerson) return undefined;
    const worthTrying = error instanceof Refused ? error.leftForSsh : error instanceof BrokeOff && !this.ssh2HasWorked;
    return worthTrying ? `because ssh2 did not get in (${causeOf(error).split('; ')[0]})` : undefined;
  }
}
