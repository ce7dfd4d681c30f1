import { printJson, say } from '../../src/text/printable';
import { quote } from '../../src/text/quote';
import { outputWidth, printLines, styled } from '../../src/text/table';
import { sessionTable } from '../board/listing';
import type { Flags } from '../core/laptop';
import { asJson, listAll, listHost } from '../core/listing';
import { parseHost } from '../core/target';
import { loadLaptop } from './laptop';

export async function ls(name: string | undefined, flags: Flags & { json?: boolean }): Promise<number> {
  const laptop = await loadLaptop(flags);
  const { entries, problems, unconnected } = await (name === undefined
    ? listAll(laptop)
    : listHost(laptop.host(parseHost(name))));
  const [header = '', ...lines] = sessionTable(entries, outputWidth());
  if (flags.json) printJson(entries.map(asJson));
  else if (entries.length > 0) printLines([styled(header, '1'), ...lines]);
  else if (problems.length + unconnected.length === 0) say('no sessions');
  for (const problem of problems) say(problem);
  for (const host of unconnected) say(`${host} had sessions and is not connected; to look: hawser ls ${quote(host)}`);
  return problems.length > 0 ? 1 : 0;
}
