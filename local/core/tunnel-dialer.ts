import type { Duplex } from 'node:stream';
import { sleep } from '../../src/clock';
import { launch } from '../../src/daemon/launch';
import { ownPidNamespace } from '../../src/daemon/pids';
import { connectSocket } from '../../src/daemon/sockets';
import { ownVariables } from '../../src/daemon/variables';
import { attempt, codeOf, HawserError, ignore } from '../../src/errors';
import type { DialMode } from '../../src/host/dial-mode';
import type { Dialer, DialOptions } from '../../src/host/dialer';
import { ownBuild } from '../../src/state/build';
import { shortName } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import { call, callOnce, type Operation } from '../../src/wire/calls';
import { parseJson } from '../../src/wire/json';
import * as protocol from '../tunnel/protocol';
import { readNote } from '../tunnel/registry';
import { lendLogin } from '../tunnel/starter-call';
import type { Presenter } from './presenter';

/** Reaches a host through its tunnel, which it starts if there is none. */
export class TunnelDialer implements Dialer {
  private readonly questions = new Map<number, AbortController>();
  private connectedBefore = false;
  private starting: Promise<void> | undefined;

  constructor(
    /** Replaced by the running tunnel's own, so that a restart brings back the same one. */
    public spec: protocol.TunnelSpec,
    private readonly places: Places,
    public path: string,
    public presenter: Presenter,
  ) {}

  async dial(socket: string, { mode, signal, token }: DialOptions): Promise<Duplex> {
    const connection = await this.reachTunnel(mode);
    const hangUp = (): unknown => connection.destroy();
    const asked: number[] = [];
    signal?.addEventListener('abort', hangUp);
    try {
      const owner = token === undefined ? undefined : { pid: process.pid, pidNamespace: ownPidNamespace(), token };
      const request = {
        socket,
        mode,
        interactive: this.presenter.interactive,
        build: ownBuild(),
        agent: process.env.SSH_AUTH_SOCK,
        owner,
      };
      await call(connection, protocol.dial, request, (payload) => {
        const event = attempt(() => parseJson(protocol.TunnelEvent, payload));
        if (event?.kind === 'question') asked.push(event.id);
        if (event) this.onEvent(event);
      });
      this.connectedBefore = true;
      this.presenter.show({ kind: 'connected' });
      return connection;
    } finally {
      signal?.removeEventListener('abort', hangUp);
      for (const id of asked) this.withdraw(id);
    }
  }

  nudge(reconnect: boolean): void {
    this.ask(protocol.nudge, { reconnect }).catch(ignore);
  }

  async runStarter(ticket: string): Promise<void> {
    const { warning } = await this.ask(lendLogin, { ticket, env: ownVariables() });
    if (warning) this.notify(warning);
  }

  notify(text: string): void {
    this.presenter.show({ kind: 'notice', text: `${this.spec.name}: ${text}` });
  }

  /** Each node gets a tunnel of its own, so that clients on different nodes do not pull one back and forth. */
  moveTo(node: string): boolean {
    if (node === this.spec.node) return false;
    const sshOptions = [...this.spec.sshOptions, 'ClearAllForwardings=yes'];
    this.spec = { ...this.spec, node, sshOptions, forwards: [] };
    this.path = this.places.socket(`node-${shortName(this.spec.name + node)}.sock`);
    return true;
  }

  async ask<Args, Request, Result>(op: Operation<Args, Request, Result>, args: NoInfer<Args>): Promise<Result> {
    return callOnce(await connectSocket(this.path), op, args);
  }

  private async reachTunnel(mode: DialMode): Promise<Duplex> {
    const { name } = this.spec;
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

  private onEvent(event: protocol.TunnelEvent): void {
    if (event.kind === 'spec') this.spec = event.spec.node === this.spec.node ? event.spec : this.spec;
    else if (event.kind === 'withdrawn') this.withdraw(event.id);
    else if (event.kind === 'question') this.put(event.id, event).catch(ignore);
    else this.presenter.show(event);
  }

  /** Several streams of one client may be waiting, and each hears the same question. */
  private async put(id: number, question: protocol.Question): Promise<void> {
    if (this.questions.has(id)) return;
    const withdrawn = new AbortController();
    this.questions.set(id, withdrawn);
    const text = await this.presenter.ask(question, withdrawn.signal);
    if (!withdrawn.signal.aborted) await this.ask(protocol.answer, { id, text });
  }

  private withdraw(id: number): void {
    this.questions.get(id)?.abort();
    this.questions.delete(id);
  }
}
