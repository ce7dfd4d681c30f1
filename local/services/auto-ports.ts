import { sleep } from '../../src/clock';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import type { ActiveForward, Forwarder } from '../../src/forward/forwarder';
import { type Listener, listeners } from '../../src/wire/listeners';
import type { Host } from '../core/host';
import type { Policy } from './policy';

export const MAX_AUTO_PORTS = 20;
const MAX_TAKEN_PORTS = 100;
const FIRST_OPEN_PORT = 1024;
/** Only root may listen on a low port, so 80 becomes 8080 and 443 becomes 8443. */
const LOW_PORT_OFFSET = 8000;
const PAUSE_MS = 200;
const RETRY_MS = 2000;

/** Brings the ports that a session listens on to the laptop's loopback, for as long as it listens. */
export class AutoPorts {
  /** By the host's port. One that could not be brought is here without a forward, and is not tried again. */
  private readonly brought = new Map<number, { address: string; forward?: ActiveForward }>();
  private readonly stopped = new AbortController();
  private toldOfLimit = false;

  constructor(
    private readonly host: Host,
    private readonly forwarder: Forwarder,
    private readonly policy: Policy,
    private readonly ignored: readonly (readonly [from: number, to: number])[],
    private readonly notify: (text: string) => void,
  ) {}

  /** The laptop has that port of the host under the same number. */
  mirrors(port: number): boolean {
    const listen = this.brought.get(port)?.forward?.listen;
    return listen !== undefined && 'port' in listen && listen.port === port;
  }

  async follow(id: string): Promise<void> {
    const { signal } = this.stopped;
    for (let known: Listener[] = []; !signal.aborted; await sleep(PAUSE_MS, signal)) {
      try {
        known = (await this.host.ask(listeners, { id, known }, { signal })).listeners;
        await this.match(known.filter(({ port }) => !this.ignored.some(([from, to]) => port >= from && port <= to)));
      } catch (error) {
        if (codeOf(error) === 'unsupported') return this.notify("the host's supervisor is too old for --auto-ports");
        await sleep(RETRY_MS, signal);
      }
    }
  }

  close(): void {
    this.stopped.abort();
  }

  private async match(wanted: readonly Listener[]): Promise<void> {
    for (const [port, { address, forward }] of this.brought) {
      if (wanted.some((one) => one.port === port && one.address === address)) continue;
      forward?.close();
      this.brought.delete(port);
    }
    for (const listener of wanted) {
      const { port, address } = listener;
      if (this.brought.has(port) || this.stopped.signal.aborted) continue;
      if (this.brought.size >= MAX_AUTO_PORTS) {
        if (!this.toldOfLimit)
          this.notify(`port ${port} is left out: --auto-ports brings at most ${MAX_AUTO_PORTS}; see ignore-ports`);
        this.toldOfLimit = true;
        return;
      }
      const forward = await this.bring(listener).catch((error) => {
        this.notify(`port ${port} is left out: ${causeOf(error)}`);
        return undefined;
      });
      this.brought.set(port, { address, forward });
    }
  }

  private async bring({ port, address }: Listener): Promise<ActiveForward> {
    const first = port < FIRST_OPEN_PORT ? port + LOW_PORT_OFFSET : port;
    const forward = { side: 'local' as const, listen: { port: first }, target: { host: address, port } };
    await this.policy.admit({ kind: 'forward', forward });
    for (let here = first; here < Math.min(first + MAX_TAKEN_PORTS, 65_536); here++) {
      try {
        const active = await this.forwarder.add({ ...forward, listen: { port: here } });
        this.notify(`port ${port} of the session is at http://localhost:${here}`);
        return active;
      } catch (error) {
        if (codeOf(error) !== 'exists') throw error;
      }
    }
    throw new HawserError('it and the ports after it are in use on the laptop');
  }
}
