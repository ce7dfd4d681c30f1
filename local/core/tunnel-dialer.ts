import type { Duplex } from 'node:stream';
import { onAbort } from '../../src/abort';
import { sleep } from '../../src/clock';
import { launch } from '../../src/daemon/launch';
import { ownPidNamespace } from '../../src/daemon/pids';
import { connectSocket, isListening } from '../../src/daemon/sockets';
import { ownVariables } from '../../src/daemon/variables';
import { attempt, codeOf, HawserError, ignore } from '../../src/errors';
import type { Forward } from '../../src/forward/spec';
import type { DialMode } from '../../src/host/dial-mode';
import type { DialOptions } from '../../src/host/dialer';
import type { Presenter } from '../../src/host/presenter';
import { ownBuild } from '../../src/state/build';
import { shortName } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import { call, callOnce, type Operation } from '../../src/wire/calls';
import { parseJson } from '../../src/wire/json';
import type { Binding } from '../ssh/agent-protocol';
import type { LoginSpec } from '../ssh/destination';
import * as protocol from '../tunnel/protocol';
import { readNote, tunnelStatus } from '../tunnel/registry';
import { noteHasSessions } from '../tunnel/session-counts';
import { lendLogin } from '../tunnel/starter-call';
import type { HostDialer } from './host';

export function callsItself(host: string): HawserError {
  return new HawserError(
    `the ProxyCommand for ${host} runs hawser on ${host}, which would call itself; give that ProxyCommand a Host of its own`,
    'host-setup',
  );
}

/** Reaches a host through its tunnel, which it starts if there is none. */
export class TunnelDialer implements HostDialer {
  readonly sharesPorts = false;
  readonly knownEmpty = false;
  private readonly questions = new Map<number, AbortController>();
  private connectedBefore = false;
  private starting: Promise<void> | undefined;

  constructor(
    /** Replaced by the running tunnel's own, so that a restart brings back the same one. */
    private spec: protocol.TunnelSpec,
    private readonly places: Places,
    private path: string,
    /** Is shown what the running tunnel was started with, and may refuse it by throwing. */
    private readonly check: (running: protocol.TunnelSpec) => void = ignore,
  ) {}

  get login(): LoginSpec {
    return this.spec;
  }

  async dial(socket: string, { mode, signal, presenter, stream }: DialOptions): Promise<Duplex> {
    const connection = await this.reachTunnel(mode);
    const hangUp = (): unknown => connection.destroy();
    const asked: number[] = [];
    const stopListening = onAbort([signal], hangUp);
    try {
      const owner = stream && { pid: process.pid, pidNamespace: ownPidNamespace(), ...stream };
      const request = {
        socket,
        mode,
        interactive: presenter.interactive,
        build: ownBuild(),
        agent: process.env.SSH_AUTH_SOCK,
        owner,
      };
      await call(connection, protocol.dial, request, (payload) => {
        const event = attempt(() => parseJson(protocol.TunnelEvent, payload));
        if (event?.kind === 'spec') this.check(event.spec);
        if (event?.kind === 'question') asked.push(event.id);
        if (event) this.onEvent(event, presenter);
      });
      this.connectedBefore = true;
      presenter.show({ kind: 'connected' });
      return connection;
    } finally {
      stopListening();
      for (const id of asked) this.withdraw(id);
    }
  }

  async dialSpare(socket: string, spare: number, signal: AbortSignal): Promise<Duplex> {
    const connection = await connectSocket(this.path);
    const stopListening = onAbort([signal], () => connection.destroy());
    await call(connection, protocol.dialSpare, { socket, spare }).finally(stopListening);
    return connection;
  }

  nudge(reconnect: boolean): void {
    this.ask(protocol.nudge, { reconnect }).catch(ignore);
  }

  async runStarter(ticket: string, forCourier: boolean): Promise<string | undefined> {
    return (await this.ask(lendLogin, { ticket, env: ownVariables(), forCourier })).warning;
  }

  isRunning(): Promise<boolean> {
    return isListening(this.path);
  }

  status(ms?: number): Promise<protocol.TunnelStatus | undefined> {
    return tunnelStatus(this.path, ms);
  }

  async binding(): Promise<Binding | undefined> {
    return (await this.ask(protocol.binding, {}).catch(ignore))?.binding;
  }

  rememberSessions(any: boolean): void {
    noteHasSessions(this.places, this.spec.name, any);
  }

  async addStandingForwards(forwards: Forward[]): Promise<string[]> {
    return (await this.ask(protocol.stand, { forwards })).problems;
  }

  async detachForwards(forwards: Forward[], cancel: boolean): Promise<string[]> {
    return (await this.ask(protocol.detachForwards, { forwards, cancel })).descriptions;
  }

  /** Each node gets a tunnel of its own, so that clients on different nodes do not pull one back and forth. */
  moveTo(node: string): boolean {
    if (node === this.spec.node) return false;
    const sshOptions = [...this.spec.sshOptions, 'ClearAllForwardings=yes'];
    this.spec = { ...this.spec, node, sshOptions, forwards: [] };
    this.path = this.places.socket(`node-${shortName(this.spec.name + node)}.sock`);
    return true;
  }

  private async ask<Args, Request, Result>(op: Operation<Args, Request, Result>, args: NoInfer<Args>): Promise<Result> {
    return callOnce(await connectSocket(this.path), op, args);
  }

  private async reachTunnel(mode: DialMode): Promise<Duplex> {
    const { name } = this.spec;
    if (process.env[protocol.STARTED_BY]?.split('\n').includes(this.path)) throw callsItself(name);
    try {
      return await connectSocket(this.path);
    } catch (error) {
      if (codeOf(error) !== 'gone') throw error;
    }
    if (mode === 'passive') throw new HawserError('it is not connected', 'unreachable');
    if (this.connectedBefore && readNote(this.places, name).disconnected) {
      throw new HawserError(`${name} was disconnected; its sessions go on`, 'disconnected');
    }
    this.starting ??= this.start().finally(() => {
      this.starting = undefined;
    });
    await this.starting;
    return connectSocket(this.path).catch(() => Promise.reject(new HawserError(`the tunnel to ${name} ended`, 'lost')));
  }

  private async start(): Promise<void> {
    // Every client of a dead tunnel gets here at once, and one start is enough.
    if (this.connectedBefore) await sleep(Math.random() * 50);
    const orders = { dir: this.places.dir, path: this.path, spec: this.spec };
    await launch('tunnel', { orders, cwd: attempt(() => process.cwd()) }).catch((error) => {
      throw this.connectedBefore ? new HawserError(error.message, 'lost') : error;
    });
  }

  private onEvent(event: protocol.TunnelEvent, presenter: Presenter): void {
    if (event.kind === 'spec') this.spec = event.spec.node === this.spec.node ? event.spec : this.spec;
    else if (event.kind === 'withdrawn') this.withdraw(event.id);
    else if (event.kind === 'question') this.put(event.id, event, presenter).catch(ignore);
    else presenter.show(event);
  }

  /** Several streams of one client may be waiting, and each hears the same question. */
  private async put(id: number, question: protocol.Question, presenter: Presenter): Promise<void> {
    if (this.questions.has(id)) return;
    const withdrawn = new AbortController();
    this.questions.set(id, withdrawn);
    const text = await presenter.ask(question, withdrawn.signal);
    if (!withdrawn.signal.aborted) await this.ask(protocol.answer, { id, text });
  }

  private withdraw(id: number): void {
    this.questions.get(id)?.abort();
    this.questions.delete(id);
  }
}
