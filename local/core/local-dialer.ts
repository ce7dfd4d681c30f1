import { resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { lastLine, run } from '../../src/daemon/run';
import { connectSocket } from '../../src/daemon/sockets';
import { ensureSupervisor, identify } from '../../src/daemon/supervisor';
import { attempt, HawserError, ignore } from '../../src/errors';
import type { Dialer } from '../../src/host/dialer';
import { namesIn, readText } from '../../src/state/files';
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

  get cwd(): string | undefined {
    return attempt(() => process.cwd());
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

  /** Here the caller stands in for a login, so the starter is its child. */
  async runStarter(ticket: string): Promise<void> {
    const script = (await this.identify())?.starter;
    if (script === undefined) return;
    // Node has raised this process's limit. The parent's is the one that it was given.
    const openFiles = /^Max open files +(\w+)/m.exec(readText(`/proc/${process.ppid}/limits`) ?? '')?.[1];
    const env = { ...process.env, HAWSER_OPEN_FILES: openFiles };
    const { ok, stderr } = await run('/bin/sh', [script, ticket], { env, timeoutMs: 2 ** 31 - 1 });
    if (!ok) throw new HawserError(lastLine(stderr));
  }

  async dial(socket: string): Promise<Duplex> {
    if (socket !== SUPERVISOR_SOCKET) return connectSocket(this.places.socket(socket));
    await ensureSupervisor(this.places, this.supervisorPath, this.mayStart);
    return connectSocket(this.supervisorPath).catch(() => this.dial(socket));
  }
}
