// The forwards of `lf -d` and `rf -d`. They are on disk too, so that a tunnel that replaces this one takes them up.
import { join } from 'node:path';
import * as v from 'valibot';
import { sleep } from '../../src/clock';
import { attempt, HawserError } from '../../src/errors';
import type { ActiveForward, Forwarder } from '../../src/forward/forwarder';
import { describeEndpoint, Forward } from '../../src/forward/spec';
import { readJson, remove, writeWhole } from '../../src/state/files';
import { shortName } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';

const RETRY_MS = 3000;

function pathOf(places: Places, host: string): string {
  return join(places.dir, 'hosts', `${shortName(host)}.forwards`);
}

export function forgetDetachedForwards(places: Places, host: string): void {
  remove(pathOf(places, host));
}

/** Only one forward can listen in a place. */
function keyOf({ side, listen }: Forward): string {
  return `${side === 'local' ? 'lf' : 'rf'} on ${describeEndpoint(listen)}`;
}

export class DetachedForwards {
  private readonly held = new Map<string, { forward: Forward; active?: ActiveForward }>();

  constructor(
    private readonly forwarder: Forwarder,
    private readonly places: Places,
    private readonly host: string,
  ) {}

  /** Takes up what an earlier tunnel left, and keeps trying any whose address is taken. */
  restore(): void {
    for (const forward of readJson(pathOf(this.places, this.host), v.array(Forward)) ?? [])
      if (!this.held.has(keyOf(forward))) void this.keepTrying(forward);
  }

  /** Starts all of them or none. One that is running already counts as started. */
  async add(forwards: readonly Forward[]): Promise<string[]> {
    const started: { forward: Forward; active: ActiveForward }[] = [];
    const descriptions: string[] = [];
    try {
      for (const forward of forwards) {
        const known = this.held.get(keyOf(forward));
        const running =
          known && describeEndpoint(known.forward.target) === describeEndpoint(forward.target) && known.active;
        const active = running || (await this.forwarder.add(forward));
        if (!running) started.push({ forward: { ...forward, listen: active.listen }, active });
        descriptions.push(active.description);
      }
    } catch (error) {
      for (const { active } of started) active.close();
      throw error;
    }
    for (const entry of started) this.held.set(keyOf(entry.forward), entry);
    this.save();
    return descriptions;
  }

  cancel(forwards: readonly Forward[]): string[] {
    const unknown = forwards.map(keyOf).find((key) => !this.held.has(key));
    if (unknown) throw new HawserError(`${this.host} has no ${unknown} that was started with -d; see hawser tunnels`);
    const descriptions = forwards.map(keyOf).map((key) => {
      const active = this.held.get(key)?.active;
      this.held.delete(key);
      active?.close();
      return active?.description ?? key;
    });
    this.save();
    return descriptions;
  }

  private async keepTrying(forward: Forward): Promise<void> {
    const entry: { forward: Forward; active?: ActiveForward } = { forward };
    const wanted = (): boolean => this.held.get(keyOf(forward)) === entry;
    for (this.held.set(keyOf(forward), entry); wanted() && !entry.active; ) {
      entry.active = await this.forwarder.add(forward).catch(() => sleep(RETRY_MS).then(() => undefined));
      if (!wanted()) entry.active?.close();
    }
  }

  private save(): void {
    const forwards = [...this.held.values()].map(({ forward }) => forward);
    attempt(
      () => this.places.subdirectory('hosts') && writeWhole(pathOf(this.places, this.host), JSON.stringify(forwards)),
    );
  }
}
