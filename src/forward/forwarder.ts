import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { sleep } from '../clock';
import { causeOf, codeOf, HawserError, ignore } from '../errors';
import type { Host } from '../host/host';
import { expandHome } from '../state/paths';
import type { DialedStream } from '../stream/dialer';
import type { Mux } from '../stream/mux';
import { closed, splice } from '../stream/splice';
import { call, callOnce, streamRoute } from '../wire/calls';
import * as courier from '../wire/courier';
import { serveHost } from '../wire/host-requests';
import * as supervisor from '../wire/supervisor';
import { type AnyForward, describeAnyForward, serveSocks } from './dynamic';
import { checkTarget, connectEndpoint, listenEndpoint } from './endpoints';
import type { Endpoint } from './spec';

const RELISTEN_MS = 1000;

export interface ActiveForward {
  description: string;
  /** With the port filled in, if any free one was asked for. */
  listen: Endpoint;
  /** Stops listening. Connections that are open go on. */
  close(): void;
}

function onLaptop(endpoint: Endpoint): Endpoint {
  return 'path' in endpoint ? { ...endpoint, path: expandHome(endpoint.path) } : endpoint;
}

/** The laptop's end of any number of forwards. Their connections share one resumable stream to a courier. */
export class Forwarder {
  private readonly active = new Set<ActiveForward>();
  /** Where each listener on the host leads. The host can name only these. */
  private readonly targets = new Map<number, AnyForward>();
  private courier: Promise<{ stream: DialedStream; mux: Mux }> | undefined;
  private lastId = 0;
  private stopped = false;
  /** Told of a connection that could not be made. */
  onProblem: (message: string) => void = ignore;
  /** Told when the host is out of reach for good. */
  onFatal: (error: unknown) => void = ignore;

  constructor(private host: Host) {}

  get descriptions(): string[] {
    return [...this.active].map(({ description }) => description);
  }

  async add(forward: AnyForward, onConnection: (socket: Socket) => void = ignore): Promise<ActiveForward> {
    const [listen, stop] =
      forward.side === 'local' ? await this.listenHere(forward, onConnection) : await this.listenThere(forward);
    const active = {
      listen,
      description: describeAnyForward({ ...forward, listen }, this.host.name),
      close: () => {
        this.active.delete(active);
        stop();
      },
    };
    this.active.add(active);
    return active;
  }

  /** Writes a private file under the host's home. Returns where a different one that was there has gone. */
  async place(path: string, content: Buffer): Promise<string | undefined> {
    return (await callOnce(await this.channel(), courier.place, { path, base64: content.toString('base64') })).backup;
  }

  async close(): Promise<void> {
    this.stopped = true;
    for (const forward of this.active) forward.close();
    await this.courier?.then(({ stream }) => stream.close(0), ignore);
  }

  private async listenHere(
    forward: AnyForward,
    onConnection: (socket: Socket) => void,
  ): Promise<[Endpoint, () => void]> {
    if ('target' in forward && 'path' in forward.target) await this.checkThere(forward.target);
    const listener = await listenEndpoint(onLaptop(forward.listen), async (socket) => {
      onConnection(socket);
      try {
        if ('target' in forward) splice(socket, await this.connectThere(forward.target));
        else await serveSocks(socket, forward, (destination) => this.connectThere(destination));
      } catch (error) {
        this.onProblem(`on ${this.host.name}: ${causeOf(error)}`);
        socket.destroy();
      }
    });
    this.reachCourier().catch(ignore);
    return [listener.endpoint, listener.close];
  }

  private async connectThere(endpoint: Endpoint): Promise<Duplex> {
    const channel = await this.channel();
    await call(channel, courier.connect, { endpoint });
    return channel;
  }

  private async checkThere(endpoint: Endpoint): Promise<void> {
    await callOnce(await this.channel(), courier.check, { endpoint }).catch((error) => {
      if (codeOf(error) === 'failed') throw new HawserError(`on ${this.host.name}: ${causeOf(error)}`);
    });
  }

  private async listenThere(forward: AnyForward): Promise<[Endpoint, () => void]> {
    if ('target' in forward) checkTarget(onLaptop(forward.target));
    const id = ++this.lastId;
    let endpoint = forward.listen;
    const bind = async (): Promise<Duplex> => {
      const channel = await this.channel();
      ({ endpoint } = await call(channel, courier.listen, { id, endpoint }));
      return channel.resume();
    };
    this.targets.set(id, forward);
    let channel = await bind().catch((error) => {
      this.targets.delete(id);
      throw new HawserError(`on ${this.host.name}: ${causeOf(error)}`, codeOf(error));
    });
    // After a reboot of the host, a new courier listens in the same place.
    const keepUp = async (): Promise<void> => {
      for (await closed(channel); this.targets.has(id); await closed(channel)) {
        await sleep(RELISTEN_MS);
        channel = await bind().catch(() => channel);
        if (!this.targets.has(id)) channel.destroy();
      }
    };
    void keepUp();
    return [endpoint, () => this.targets.delete(id) && channel.destroy()];
  }

  private async channel(): Promise<Duplex> {
    return (await this.reachCourier()).mux.open();
  }

  private reachCourier(): Promise<{ stream: DialedStream; mux: Mux }> {
    if (this.stopped) return Promise.reject(new HawserError('the forward has been stopped'));
    const forget = (error: unknown): void => {
      this.courier = undefined;
      if (['disconnected', 'host-key', 'login'].includes(codeOf(error) ?? '')) this.onFatal(error);
    };
    if (!this.courier) {
      this.courier = this.startCourier();
      this.courier.then(({ stream }) => stream.once('close', () => forget(stream.errored)), forget);
    }
    return this.courier;
  }

  private async startCourier(): Promise<{ stream: DialedStream; mux: Mux }> {
    const { socket } = await this.host.ask(supervisor.courier, {}, { login: 'for-courier' });
    const [stream] = await this.host.stream(courier.ports, { socket, args: (opening) => opening });
    this.host = this.host.underWay;
    const arrival = streamRoute(courier.arrival, async ({ id }, accept) => {
      const forward = this.targets.get(id);
      if (!forward) throw new HawserError('the laptop has no such forward', 'refused');
      if (!('target' in forward)) return serveSocks(accept({}), forward, connectEndpoint);
      const socket = await connectEndpoint(onLaptop(forward.target)).catch((error) => {
        this.onProblem(causeOf(error));
        throw error;
      });
      splice(accept({}), socket);
    });
    return { stream, mux: serveHost(stream, [arrival]) };
  }
}
