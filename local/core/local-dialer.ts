import { resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { ownPidNamespace } from '../../src/daemon/pids';
import { lastLine, run } from '../../src/daemon/run';
import { connectSocket } from '../../src/daemon/sockets';
import { ensureSupervisor, identify } from '../../src/daemon/supervisor';
import { ownVariables } from '../../src/daemon/variables';
import { attempt, HawserError, ignore } from '../../src/errors';
import type { DialOptions, Inheritance } from '../../src/host/dialer';
import { namesIn, readText } from '../../src/state/files';
import { Places } from '../../src/state/paths';
import { type Identity, SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import type { HostDialer } from './host';

/** The host `local`: the same system without the tunnel. */
export class LocalDialer implements HostDialer {
  private readonly wires = new Set<Duplex>();
  readonly places: Places;
  readonly login = undefined;
  readonly sharesPorts = true;
  readonly rememberSessions = ignore;

  constructor(
    private readonly ctlSocket: string | undefined,
    private readonly mayStart: boolean,
  ) {
    this.places = Places.forSocket(ctlSocket);
  }

  get inheritance(): Inheritance {
    return {
      cwd: attempt(() => process.cwd()),
      env: ownVariables(),
      pid: process.pid,
      pidNamespace: ownPidNamespace(),
    };
  }

  get supervisorPath(): string {
    return this.ctlSocket ? resolve(this.ctlSocket) : this.places.socket(SUPERVISOR_SOCKET);
  }

  get knownEmpty(): boolean {
    return namesIn(`${this.places.dir}/sessions`, '.json').length === 0;
  }

  /** The supervisor, if one is running. */
  identify(): Promise<Identity | undefined> {
    return identify(this.supervisorPath);
  }

  async isRunning(): Promise<boolean> {
    return (await this.identify()) !== undefined;
  }

  async status(): Promise<undefined> {}

  async binding(): Promise<undefined> {}

  async addStandingForwards(): Promise<string[]> {
    return [];
  }

  async detachForwards(): Promise<string[]> {
    throw new HawserError('local has no tunnel that could hold a forward; leave -d and --cancel out', 'usage');
  }

  nudge(reconnect: boolean): void {
    if (reconnect) for (const wire of this.wires) wire.destroy();
  }

  /** Here the caller stands in for a login, so the starter is its child. */
  async runStarter(ticket: string): Promise<undefined> {
    const script = (await this.identify())?.starter;
    if (script === undefined) return;
    // Node has raised this process's limit. The parent's is the one that it was given.
    const openFiles = /^Max open files +(\w+)/m.exec(readText(`/proc/${process.ppid}/limits`) ?? '')?.[1];
    const env = { ...process.env, HAWSER_OPEN_FILES: openFiles };
    const { ok, stderr } = await run('/bin/sh', [script, ticket], { env, timeoutMs: Number.POSITIVE_INFINITY });
    if (!ok) throw new HawserError(lastLine(stderr));
  }

  async dial(socket: string, { stream }: DialOptions): Promise<Duplex> {
    const wire = await this.connect(socket);
    if (stream) this.wires.add(wire.once('close', () => this.wires.delete(wire)));
    return wire;
  }

  private async connect(socket: string): Promise<Duplex> {
    if (socket !== SUPERVISOR_SOCKET) return connectSocket(this.places.socket(socket));
    await ensureSupervisor(this.places, this.supervisorPath, this.mayStart);
    return connectSocket(this.supervisorPath).catch(() => this.connect(socket));
  }
}
