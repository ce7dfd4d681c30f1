import { connectSocket } from '../../src/daemon/sockets';
import { codeOf, ignore } from '../../src/errors';
import { Host as AnyHost } from '../../src/host/host';
import { DEFAULT_HEARTBEAT } from '../../src/stream/dialer';
import * as keeper from '../../src/wire/keeper';

/** Detaches every client of the keeper at `socket`. Clients that are away learn it when they return. */
export async function detachClients(host: AnyHost, socket: string): Promise<void> {
  try {
    await host.ask(keeper.detach, {}, { socket });
  } catch (error) {
    if (codeOf(error) !== 'unsupported') throw error;
    // An older keeper does it only for a client that takes over.
    const request = { role: 'reader', start: 'modes', force: true } as const;
    const [stream] = await host.stream(keeper.attach, { socket, args: (opening) => ({ ...request, ...opening }) });
    await stream.close(0);
  }
}

/** The same for the session that this process runs in, whichever supervisor has it. */
export function detachOwnClients(path: string): Promise<void> {
  return detachClients(new AnyHost('this machine', { dial: connectSocket, nudge: ignore }, DEFAULT_HEARTBEAT), path);
}
