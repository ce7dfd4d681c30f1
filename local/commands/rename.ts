import * as supervisor from '../../src/wire/supervisor';
import { type Flags, Laptop } from '../core/laptop';
import { sessionStatus } from '../core/sessions';
import { checkName, parseTarget } from '../core/target';

export async function rename(text: string, newName: string, flags: Flags): Promise<number> {
  const target = parseTarget(text);
  const name = checkName(newName.startsWith(`${target.host}:`) ? newName.slice(target.host.length + 1) : newName);
  const host = (await Laptop.load(flags)).host(target.host);
  await host.ask(supervisor.rename, { id: (await sessionStatus(host, target.name)).id, name });
  return 0;
}
