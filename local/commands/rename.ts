import { renameSession } from '../core/endings';
import type { Flags } from '../core/laptop';
import { checkName } from '../core/target';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

export async function rename(text: string, newName: string, flags: Flags): Promise<number> {
  const { host, name } = await resolveTarget(await loadLaptop(flags), text);
  await renameSession(
    host,
    name,
    checkName(newName.startsWith(`${host.name}:`) ? newName.slice(host.name.length + 1) : newName),
  );
  return 0;
}
