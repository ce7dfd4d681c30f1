import type { Places } from '../../src/state/paths';
import type { SshConfig } from './config';
import type { Attempt, Connection } from './connection';
import type { LoginSpec } from './destination';
import { BeyondSsh2 } from './login';
import { needBeyondSsh2, TRUST_OPTIONS } from './needs';
import { OpensshConnection } from './openssh';
import { connectWithSsh2 } from './ssh2';

/** Chooses between ssh2 and the system's ssh. A rejected host key or a refused login never changes the choice. */
export class Transport {
  /** Once ssh2 has proved unable, reconnects do not try it again. */
  private learnedNeed: string | undefined;

  constructor(
    private readonly spec: LoginSpec,
    private readonly places: Places,
    private readonly tunnelSocket: string,
  ) {}

  async connect(route: readonly SshConfig[], attempt: Attempt): Promise<Connection> {
    const { transport, socksProxy } = this.spec;
    const trustOption = TRUST_OPTIONS.find((key) => route.some((config) => config.on(key)));
    if (transport === 'ssh2' && trustOption) throw new BeyondSsh2(`the option ${trustOption}`);
    let need = transport === 'auto' ? (this.learnedNeed ?? needBeyondSsh2(route)) : undefined;
    if (transport !== 'openssh' && !need) {
      try {
        return await connectWithSsh2(route, socksProxy, attempt, transport === 'auto');
      } catch (error) {
        if (transport !== 'auto' || !(error instanceof BeyondSsh2)) throw error;
        need = error.need;
        this.learnedNeed = need;
      }
    }
    if (need) attempt.tell({ kind: 'step', text: `using the system's ssh for ${need}` });
    return new OpensshConnection(route, this.spec, this.places, this.tunnelSocket);
  }
}
