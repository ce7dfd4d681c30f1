import { ignore } from '../../src/errors';
import { say } from '../../src/text/printable';
import * as supervisor from '../../src/wire/supervisor';
import { describeEnding } from '../core/endings';
import { type Flags, Laptop } from '../core/laptop';
import { findSession, sessionStatus } from '../core/sessions';
import { checkName, parseTarget } from '../core/target';

export async function rename(text: string, newName: string, flags: Flags): Promise<number> {
  const target = parseTarget(text);
  const name = checkName(newName.startsWith(`${target.host}:`) ? newName.slice(target.host.length + 1) : newName);
  const host = (await Laptop.load(flags)).host(target.host);
  const [{ id }, holder] = await Promise.all([sessionStatus(host, target.name), findSession(host, name).catch(ignore)]);
  if (holder?.ended && !holder.seen && holder.id !== id)
    for (const line of await describeEnding(host, holder)) say(line);
  await host.ask(supervisor.rename, { id, name });
  return 0;
}
