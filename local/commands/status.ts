import { printJson } from '../../src/text/printable';
import { printLines, table } from '../../src/text/table';
import { asJson } from '../board/listing';
import { type Flags, Laptop } from '../core/laptop';
import { sessionStatus } from '../core/sessions';
import { parseTarget } from '../core/target';

export async function status(text: string, flags: Flags & { json?: boolean }): Promise<number> {
  const target = parseTarget(text);
  const host = (await Laptop.load(flags)).host(target.host);
  const facts = asJson({ host, session: await sessionStatus(host, target.name) });
  if (flags.json) printJson(facts);
  else printLines(table(Object.entries(facts).map(([name, value]) => [name, String(value ?? '-')])));
  return 0;
}
