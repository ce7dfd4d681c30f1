import { mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Duplex } from 'node:stream';
import { sleep } from '../../src/clock';
import { attempt, causeOf, codeOf, HawserError } from '../../src/errors';
import { connectEndpoint, type Listener, listenEndpoint } from '../../src/forward/endpoints';
import { describeEndpoint, type Endpoint } from '../../src/forward/spec';
import { writeWhole } from '../../src/state/files';
import { fromHome } from '../../src/state/paths';
import { Mux } from '../../src/stream/mux';
import { splice } from '../../src/stream/splice';
import { call, route, serve, streamRoute } from '../../src/wire/calls';
import * as courier from '../../src/wire/courier';
import { askAll } from '../state/peers';

function onHost(endpoint: Endpoint): Endpoint {
  return 'path' in endpoint ? { path: fromHome(endpoint.path) } : endpoint;
}

/** The host's end of a laptop's forwards. */
export class Ports {
  private readonly mux: Mux;
  private readonly listeners = new Set<Listener>();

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
        this.listeners.add(listener);
        accept({ endpoint: listener.endpoint }).resume();
        if (signal.aborted) close();
        else signal.addEventListener('abort', close);
      }),
      route(courier.place, ({ path, base64 }) => place(fromHome(path), Buffer.from(base64, 'base64'))),
    ];
    this.mux = new Mux(stream, 'acceptor', (channel) => serve(channel, routes));
    process.on('exit', () => {
      for (const listener of this.listeners) listener.close();
    });
  }

  listensOn(endpoint: Endpoint): boolean {
    return [...this.listeners].some((listener) => describeEndpoint(listener.endpoint) === describeEndpoint(endpoint));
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
      await call(channel, courier.arrival, { id });
      splice(socket, channel);
    } catch {
      socket.destroy();
    }
  }
}

function place(path: string, content: Buffer): { backup?: string } {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const before = attempt(() => readFileSync(path));
    const backup =
      before && !before.equals(content) ? `${path}.${new Date().toISOString().replace(/\D/g, '')}.bak` : undefined;
    if (before && backup) writeWhole(backup, before, 0o600);
    writeWhole(path, content, 0o600);
    return { backup };
  } catch (error) {
    throw new HawserError(`cannot write ${path}: ${causeOf(error)}`);
  }
}
