import type { Duplex } from 'node:stream';
import { sleep } from '../../src/clock';
import { codeOf } from '../../src/errors';
import { checkTarget, connectEndpoint, type Listener, listenEndpoint } from '../../src/forward/endpoints';
import { describeEndpoint, type Endpoint } from '../../src/forward/spec';
import { fromHome } from '../../src/state/paths';
import { Mux } from '../../src/stream/mux';
import { splice } from '../../src/stream/splice';
import { call, route, serve, streamRoute } from '../../src/wire/calls';
import * as courier from '../../src/wire/courier';
import { askAll } from '../state/peers';
import { place } from './place';

function onHost(endpoint: Endpoint): Endpoint {
  return 'path' in endpoint ? { ...endpoint, path: fromHome(endpoint.path) } : endpoint;
}

/** The host's end of a laptop's forwards. */
export class Ports {
  private readonly mux: Mux;
  /** Channels for connections that the laptop has yet to take. */
  private readonly announced = new Set<Duplex>();
  /** Each listener, with the channel that keeps it open. */
  private readonly listeners = new Map<Listener, Duplex>();

  constructor(
    stream: Duplex,
    private readonly socketDir: string,
  ) {
    const routes = [
      streamRoute(courier.connect, async ({ endpoint }, accept) => {
        const socket = await connectEndpoint(onHost(endpoint));
        splice(accept({}), socket);
      }),
      streamRoute(courier.listen, async ({ id, endpoint }, accept, { signal }) => {
        const listener = await this.listen(onHost(endpoint), id);
        const close = (): void => {
          listener.close();
          this.listeners.delete(listener);
        };
        this.listeners.set(listener, accept({ endpoint: listener.endpoint }).resume());
        if (signal.aborted) close();
        else signal.addEventListener('abort', close);
      }),
      route(courier.check, ({ endpoint }) => {
        checkTarget(onHost(endpoint));
        return {};
      }),
      route(courier.place, ({ path, base64 }) => place(fromHome(path), Buffer.from(base64, 'base64'))),
    ];
    this.mux = new Mux(stream, 'acceptor', (channel) => serve(channel, routes));
    process.on('exit', () => {
      for (const listener of this.listeners.keys()) listener.close();
    });
  }

  /** Nothing listens here, and no connection is open. */
  get idle(): boolean {
    return this.mux.size === 0;
  }

  listensOn(endpoint: Endpoint): boolean {
    return this.listenersOn(endpoint).length > 0;
  }

  /** Connections that the laptop has taken wait on for it, and it will ask to listen again. The others start over. */
  stopListening(endpoint: Endpoint): void {
    for (const [listener, channel] of this.listenersOn(endpoint)) {
      listener.close();
      channel.destroy();
    }
    for (const channel of this.announced) channel.destroy();
  }

  private listenersOn(endpoint: Endpoint): [Listener, Duplex][] {
    return [...this.listeners].filter(
      ([listener]) => describeEndpoint(listener.endpoint) === describeEndpoint(endpoint),
    );
  }

  /** The address may be held for a laptop that is gone, as after its reboot. Such a courier gives way. */
  private async listen(endpoint: Endpoint, id: number): Promise<Listener> {
    const listen = (): Promise<Listener> => listenEndpoint(endpoint, (socket) => this.announce(socket, id));
    try {
      return await listen();
    } catch (error) {
      const answers =
        codeOf(error) === 'exists'
          ? await askAll(this.socketDir, 'courier', courier.release, { endpoint, awayMs: 0 })
          : [];
      if (!answers.some(({ released }) => released)) throw error;
      await sleep(200);
      return listen();
    }
  }

  private async announce(socket: Duplex, id: number): Promise<void> {
    try {
      const channel = this.mux.open();
      this.announced.add(channel);
      await call(channel, courier.arrival, { id }).finally(() => this.announced.delete(channel));
      splice(socket, channel);
    } catch {
      socket.destroy();
    }
  }
}
