import { HawserError } from '../../src/errors';
import type { Size } from '../../src/wire/terminal';
import { Board } from '../board/board';
import { Creation } from '../core/creation';
import { renameSession } from '../core/endings';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import type { Entry } from '../core/listing';
import { killSession, sessionStatus } from '../core/sessions';
import { checkName, parseTarget } from '../core/target';

/** The connected hosts, and `own` even while its link is down. */
export async function hostsBeside(laptop: Laptop, own: Host): Promise<Host[]> {
  const others = (await laptop.connectedHosts()).filter(({ name }) => name !== own.name);
  return [laptop.host(own.name), ...others];
}

/** The board that `~s` shows. `size` is what a new session would get, and is missing for a read-only client. */
export function switcher(laptop: Laptop, own: Host, id: string, size: Size | undefined): Board {
  const hosts = (): Promise<Host[]> => hostsBeside(laptop, own);
  const create = async (text: string, near: Entry | undefined): Promise<Entry> => {
    const target = text.includes(':')
      ? parseTarget(text)
      : { host: near?.host.name ?? own.name, name: text || undefined };
    // A login would ask its questions on top of the board.
    const host = (await hosts()).find(({ name }) => name === target.host);
    if (!host) throw new HawserError(`${target.host} is not connected`);
    const name = target.name === undefined ? undefined : checkName(target.name);
    const found = await new Creation(laptop, host, { name, terminal: size }).start();
    return { host, session: await sessionStatus(host, found.name) };
  };
  const actions = size && {
    create,
    rename: ({ host, session }: Entry, name: string) => renameSession(host, session.name, checkName(name)),
    kill: ({ host, session }: Entry) => killSession(host, session.id),
  };
  return new Board(hosts, 'switch', id, actions);
}
