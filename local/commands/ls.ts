import { printJson, say } from '../../src/text/printable';
import { outputWidth, printLines, styled } from '../../src/text/table';
import { asJson, type Entry, sessionTable, survey } from '../board/listing';
import { type Flags, Laptop } from '../core/laptop';
import { listSessions } from '../core/sessions';
import { parseHost } from '../core/target';

async function entriesOf(laptop: Laptop, name: string | undefined): Promise<Entry[]> {
  if (name !== undefined) {
    const host = laptop.host(parseHost(name));
    return (await listSessions(host)).map((session) => ({ host, session }));
  }
  const surveys = await Promise.all((await laptop.connectedHosts()).map(survey));
  for (const { problem } of surveys) if (problem) say(problem);
  return surveys.flatMap(({ entries }) => entries);
}

export async function ls(name: string | undefined, flags: Flags & { json?: boolean }): Promise<number> {
  const entries = await entriesOf(await Laptop.load(flags), name);
  const [header = '', ...lines] = sessionTable(entries, outputWidth());
  if (flags.json) printJson(entries.map(asJson));
  else if (entries.length === 0) say('no sessions');
  else printLines([styled(header, '1'), ...lines]);
  return 0;
}
