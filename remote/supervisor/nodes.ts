// The other machines that share this home, as far as their directories tell.
import { existsSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { attempt, codeOf, HawserError } from '../../src/errors';
import { namesIn, readText } from '../../src/state/files';
import { machineNames, ownerOf } from '../../src/state/machine';
import { Places } from '../../src/state/paths';
import { elsewhere, type NodeState } from '../../src/wire/nodes';
import type { SessionStatus } from '../../src/wire/session';
import type { Wanted } from '../../src/wire/supervisor';
import { isExpired, Records, type SessionRecord } from '../state/records';

export const HEARTBEAT_MS = 15_000;
/** After this, a node is taken for gone, as a container is that was replaced by one with another name. */
const SILENT_MS = 90_000;

/** Shows other nodes that this one lives. A machine that no laptop has reached has nobody to show. */
export function showLife({ dir }: Places): void {
  if (existsSync(join(dir, 'routes'))) attempt(() => writeFileSync(join(dir, 'alive'), '\n', { mode: 0o600 }));
}

function lastLife(directory: string): number {
  const path = join(directory, 'alive');
  // NFS looks at a file's time anew only when it is opened.
  readText(path);
  return attempt(() => statSync(path).mtimeMs) ?? 0;
}

interface Sighting {
  directory: string;
  record: SessionRecord;
}

/** The nodes that a caller's name for this host also leads to. Without a `route`, only a session's id finds one. */
export class Nodes {
  constructor(
    private readonly places: Places,
    private readonly route?: string,
  ) {}

  /** Notes that the route leads here. */
  arrive(): void {
    const { places, route } = this;
    if (route === undefined || existsSync(join(places.dir, 'routes', route))) return;
    attempt(() => writeFileSync(join(places.subdirectory('routes'), route), '', { mode: 0o600 }));
    showLife(places);
  }

  describe(id: string): NodeState | undefined {
    const directory = this.others().find((other) => basename(other) === id);
    if (directory === undefined) return undefined;
    const busy =
      this.recordsIn(directory).some(({ ending }) => !ending) ||
      namesIn(join(directory, 'run')).some((name) => name.startsWith('courier-'));
    return { name: nameOf(directory), busy, silent: this.isSilent(directory) };
  }

  /** The sessions of the other nodes that live. */
  list(): SessionStatus[] {
    return this.living().map(({ directory, record }) => ({
      ...new Records(this.places).statusOf(record),
      ...(!record.ending && { state: 'elsewhere' }),
      socket: '',
      node: nameOf(directory),
    }));
  }

  /** Throws if the name is that of a session that runs on another node. With `reuse`, the caller is sent there. */
  checkFree(name: string, reuse: boolean): void {
    const found = this.living().find(({ record }) => record.name === name && !record.ending);
    if (!found) return;
    if (reuse) throw this.pointTo(found);
    throw new HawserError(`a session named ${name} already exists on ${nameOf(found.directory)}`, 'name-taken');
  }

  /** Makes a call about a session. If another node has it, the error says which. */
  async about<T>(wanted: Wanted, work: () => Promise<T>): Promise<T> {
    if ('id' in wanted && !new Records(this.places).has(wanted.id)) {
      for (const directory of this.others()) {
        const record = new Records(new Places(directory)).read(wanted.id);
        if (record) throw this.pointTo({ directory, record });
      }
    }
    try {
      return await work();
    } catch (error) {
      const named = codeOf(error) === 'unknown-session' && 'name' in wanted ? this.named(wanted.name) : undefined;
      throw named ? this.pointTo(named) : error;
    }
  }

  private named(name: string): Sighting | undefined {
    const all = this.sightings(this.onRoute()).filter(({ directory, record }) =>
      name === '-' ? record.id === readText(join(directory, 'last-attached')) : record.name === name,
    );
    return all.find(({ directory, record }) => !record.ending && !this.isSilent(directory)) ?? all[0];
  }

  private pointTo({ directory, record }: Sighting): HawserError {
    const [there, here] = [nameOf(directory), nameOf(this.places.dir)];
    const silence = this.isSilent(directory) ? `; ${there} shows no sign of life, so the session is probably lost` : '';
    return elsewhere(
      basename(directory),
      `session ${record.name} is on ${there}, and the login reached ${here}${silence}`,
    );
  }

  private living(): Sighting[] {
    return this.sightings(this.onRoute().filter((directory) => !this.isSilent(directory)));
  }

  private sightings(directories: string[]): Sighting[] {
    return directories.flatMap((directory) => this.recordsIn(directory).map((record) => ({ directory, record })));
  }

  private recordsIn(directory: string): SessionRecord[] {
    return new Records(new Places(directory))
      .all()
      .filter((record) => !record.hidden && !isExpired(record, Date.now()));
  }

  /** Both times are the file server's, so the nodes' clocks need not agree. */
  private isSilent(directory: string): boolean {
    return (lastLife(this.places.dir) || Date.now()) - lastLife(directory) > SILENT_MS;
  }

  private onRoute(): string[] {
    const { route } = this;
    return route === undefined ? [] : this.others().filter((directory) => existsSync(join(directory, 'routes', route)));
  }

  private others(): string[] {
    const root = dirname(this.places.dir);
    return machineNames(root)
      .map((name) => join(root, name))
      .filter((directory) => directory !== this.places.dir);
  }
}

function nameOf(directory: string): string {
  return ownerOf(directory)?.name ?? basename(directory).slice(1);
}
