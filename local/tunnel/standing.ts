import { sleep } from '../../src/clock';
import { causeOf } from '../../src/errors';
import { type AnyForward, describeAnyForward } from '../../src/forward/dynamic';
import { Forwarder } from '../../src/forward/forwarder';
import { describeEndpoint, type Endpoint } from '../../src/forward/spec';
import type { Host } from '../../src/host/host';
import type { Log } from '../../src/state/log';

const RETRY_MS = 3000;

type Allowed = (listen: Endpoint) => Promise<Endpoint>;

/** The forwards of the config and of ssh_config, which last as long as the tunnel. One that fails is tried again. */
export class StandingForwards {
  readonly forwarder: Forwarder;
  private readonly firstTries = new Map<string, Promise<void>>();
  private readonly problems = new Map<string, string>();
  /** What is worth saying once about forwards that do work. */
  readonly remarks: string[] = [];

  constructor(
    private readonly host: Host,
    private readonly log: Log,
  ) {
    this.forwarder = new Forwarder(host);
  }

  get descriptions(): string[] {
    return this.forwarder.descriptions;
  }

  /** Resolves with what is wrong, once every forward has been tried. `allowed` has the last word on where the host listens. */
  async add(forwards: readonly AnyForward[], allowed?: Allowed): Promise<string[]> {
    for (const forward of forwards) {
      const name = describeAnyForward(forward, this.host.name);
      if (!this.firstTries.has(name)) this.firstTries.set(name, this.start(forward, name, allowed));
    }
    await Promise.all(this.firstTries.values());
    return [...this.problems.values()];
  }

  close(): Promise<void> {
    return this.forwarder.close();
  }

  private async start(forward: AnyForward, name: string, allowed: Allowed | undefined): Promise<void> {
    let next = { forward, allowed };
    try {
      const listen = forward.side === 'remote' && allowed ? await allowed(forward.listen) : forward.listen;
      if (listen !== forward.listen)
        this.remarks.push(`${name} listens on ${describeEndpoint(listen)} only, as the server's GatewayPorts has it`);
      next = { forward: { ...forward, listen }, allowed: undefined };
      await this.forwarder.add(next.forward);
      this.problems.delete(name);
    } catch (error) {
      if (!this.problems.has(name)) this.log.warn(`${name}: ${causeOf(error)}`);
      this.problems.set(name, `${name}: ${causeOf(error)}`);
      void sleep(RETRY_MS).then(() => this.start(next.forward, name, next.allowed));
    }
  }
}
