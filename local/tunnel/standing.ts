import { sleep } from '../../src/clock';
import { causeOf } from '../../src/errors';
import { Forwarder } from '../../src/forward/forwarder';
import { describeForward, type Forward } from '../../src/forward/spec';
import type { Host } from '../../src/host/host';
import type { Log } from '../../src/state/log';

const RETRY_MS = 3000;

/** The forwards of the config and of ssh_config, which last as long as the tunnel. One that fails is tried again. */
export class StandingForwards {
  private readonly forwarder: Forwarder;
  private readonly firstTries = new Map<string, Promise<void>>();
  private readonly problems = new Map<string, string>();

  constructor(
    private readonly host: Host,
    private readonly log: Log,
  ) {
    this.forwarder = new Forwarder(host);
  }

  get descriptions(): string[] {
    return this.forwarder.descriptions;
  }

  /** Resolves with what is wrong, once every forward has been tried. */
  async add(forwards: readonly Forward[]): Promise<string[]> {
    for (const forward of forwards) {
      const name = describeForward(forward, this.host.name);
      if (!this.firstTries.has(name)) this.firstTries.set(name, this.start(forward, name));
    }
    await Promise.all(this.firstTries.values());
    return [...this.problems.values()];
  }

  close(): Promise<void> {
    return this.forwarder.close();
  }

  private async start(forward: Forward, name: string): Promise<void> {
    try {
      await this.forwarder.add(forward);
      this.problems.delete(name);
    } catch (error) {
      if (!this.problems.has(name)) this.log.warn(`${name}: ${causeOf(error)}`);
      this.problems.set(name, `${name}: ${causeOf(error)}`);
      void sleep(RETRY_MS).then(() => this.start(forward, name));
    }
  }
}
