// Where one name leads to several nodes with a shared home, gets a login to the node that has the sessions.
import { join } from 'node:path';
import { sleep } from '../../src/clock';
import { HawserError, attempt as tryTo } from '../../src/errors';
import { readText, writeWhole } from '../../src/state/files';
import { shortName } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import { callOnce } from '../../src/wire/calls';
import { describeNode, type NodeState } from '../../src/wire/nodes';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import type { SshConfig } from '../ssh/config';
import type { Attempt, Connection } from '../ssh/connection';
import { Hop } from '../ssh/hop';
import { Carrier } from './carrier';
import type { TunnelSpec } from './protocol';
import { readNote, updateNote } from './registry';

/** How many logins in a row may land on the wrong node before a tunnel stays there, or says that it failed. */
export const MAX_MISSES = 8;
/** After that, logins are this far apart, because they succeed and the server counts them. */
const SLOW_RETRY_MS = 5000;
const WATCH_MS = 1000;

export type Miss = 'stay' | 'again' | 'fail';

/**
 * What to do on the wrong node when hopping has failed. A host's own tunnel only prefers its last node, and will
 * not spend a one-time code on that. A tunnel that was started for one node insists for as long as that node lives.
 */
export function afterMiss(misses: number, insists: boolean, neededPerson: boolean, { silent }: NodeState): Miss {
  if (misses % MAX_MISSES === 0) return insists && !silent ? 'fail' : 'stay';
  return insists || !neededPerson ? 'again' : 'stay';
}

export function routeKey(route: readonly SshConfig[]): string {
  return shortName(route.map((hop) => `${hop.host} ${hop.port} ${hop.get('proxycommand')}`).join('\n'));
}

export class Nodes {
  private misses = 0;
  /** This tunnel is for a node that it has not reached. */
  private astray = false;
  private nodeSocketDir: string | undefined;

  /** A tunnel for one node ends with the host's own, and when it has failed and nobody is `waiting`. */
  constructor(
    private readonly spec: TunnelSpec,
    private readonly places: Places,
    waiting: () => boolean,
    stop: () => unknown,
  ) {
    if (spec.node === undefined) return;
    let idleChecks = 0;
    setInterval(() => {
      idleChecks = this.astray && !waiting() ? idleChecks + 1 : 0;
      if (idleChecks > 2 || readNote(places, spec.name).disconnected) stop();
    }, WATCH_MS);
  }

  /** Reaches a supervisor over a new login. Fails with `superseded` if another login should be tried at once. */
  async carrier(connection: Connection, route: readonly SshConfig[], attempt: Attempt): Promise<Carrier> {
    const { spec } = this;
    const over = (way: Connection, knownDir?: string): Promise<Carrier> =>
      Carrier.over(way, { ...spec, route: routeKey(route) }, knownDir, attempt);
    const landed = await over(connection, this.socketDir);
    const wanted = spec.node ?? readText(this.lastNodeFile);
    const here = landed.identity.node;
    const config = route.at(-1);
    if (wanted === undefined || here === undefined || here === wanted || !config) return this.keep(landed);

    const { node } = await callOnce(await landed.open(SUPERVISOR_SOCKET), describeNode, { id: wanted });
    const insists = spec.node !== undefined;
    if (!node || !(insists || (node.busy && !node.silent))) return this.keep(landed);
    attempt.tell({ kind: 'step', text: `the login reached ${here.slice(1)}; going on to ${node.name}` });
    // A hop that has failed would most likely fail again, and may take seconds over it.
    const mayHop = this.misses % MAX_MISSES === 0;
    const hopped = mayHop ? await over(new Hop(connection, config, node.name)).catch(() => undefined) : undefined;
    if (hopped && hopped.identity.node === wanted) return this.keep(hopped);
    hopped?.close();

    const next = afterMiss(++this.misses, insists, attempt.neededPerson, node);
    if (next === 'stay') return this.keep(landed);
    this.astray = insists;
    const trouble = `the session is on ${node.name}, but logins to ${spec.name} reach ${here.slice(1)}, whose ssh cannot go on to it`;
    if (next === 'fail')
      throw new HawserError(`${trouble}; try again, or connect to ${node.name} by name`, 'unreachable');
    attempt.tell({ kind: attempt.neededPerson ? 'notice' : 'step', text: `${trouble}; logging in again` });
    if (this.misses > MAX_MISSES) await sleep(SLOW_RETRY_MS, attempt.signal);
    throw new HawserError(trouble, 'superseded');
  }

  /** Where the supervisor listened last time. The host's note is for its own tunnel, not for that of one node. */
  get socketDir(): string | undefined {
    return this.spec.node === undefined ? readNote(this.places, this.spec.name).socketDir : this.nodeSocketDir;
  }

  /** The login is on another node than this carrier's supervisor. The next carrier begins by asking which. */
  leave(carrier: Carrier): void {
    this.remember(undefined);
    carrier.close();
  }

  private remember(socketDir: string | undefined): void {
    if (this.spec.node === undefined) updateNote(this.places, this.spec.name, { socketDir });
    else this.nodeSocketDir = this.astray ? undefined : socketDir;
  }

  private keep(carrier: Carrier): Carrier {
    const { node, stable, socketDir } = carrier.identity;
    this.misses = 0;
    this.astray = this.spec.node !== undefined && this.spec.node !== node;
    this.remember(stable ? socketDir : undefined);
    if (this.spec.node === undefined && node !== undefined && node !== readText(this.lastNodeFile)) {
      tryTo(() => {
        this.places.subdirectory('hosts');
        writeWhole(this.lastNodeFile, node);
      });
    }
    return carrier;
  }

  private get lastNodeFile(): string {
    return join(this.places.dir, 'hosts', `${shortName(this.spec.name)}.node`);
  }
}
