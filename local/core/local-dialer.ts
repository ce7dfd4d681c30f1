import { resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { connectSocket } from '../../src/daemon/sockets';
import { ensureSupervisor, identify } from '../../src/daemon/supervisor';
import { ignore } from '../../src/errors';
import type { Dialer } from '../../src/host/host';
import { namesIn } from '../../src/state/files';
import { Places } from '../../src/state/paths';
import { type Identity, SUPERVISOR_SOCKET } from '../../src/wire/supervisor';

/** The host `local`: the same system without the tunnel. */
export class LocalDialer implements Dialer {
  readonly places: Places;
  readonly local = true;
  readonly nudge = ignore;

  constructor(
    private readonly ctlSocket: string | undefined,
    private readonly mayStart: boolean,
  ) {
    this.places = Places.forSocket(ctlSocket);
  }

  get supervisorPath(): string {
    return this.ctlSocket ? resolve(this.ctlSocket) : this.places.socket(SUPERVISOR_SOCKET);
  }

  /** Without any record there is nothing to ask about, and no reason to start a supervisor. */
  get hasRecords(): boolean {
    return namesIn(`${this.places.dir}/sessions`, '.json').length > 0;
  }

  /** The supervisor, if one is running. */
  identify(): Promise<Identity | undefined> {
    return identify(this.supervisorPath);
  }

  async dial(socket: string): Promise<Duplex> {
    if (socket !== SUPERVISOR_SOCKET) return connectSocket(this.places.socket(socket));
    await ensureSupervisor(this.places, this.supervisorPath, this.mayStart);
    return connectSocket(this.supervisorPath).catch(() => this.dial(socket));
  }
}
