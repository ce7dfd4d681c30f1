import { ignore } from '../../src/errors';
import * as supervisor from '../../src/wire/supervisor';
import { captureText } from './capture';
import type { Host } from './host';
import { findSession, sessionStatus } from './sessions';
import { spell } from './target';

/** How a session ended, and its last lines, to be shown before another takes its name. */
export async function describeEnding(host: Host, { id, name }: supervisor.Found, lines = 10): Promise<string[]> {
  const [{ exitCode }, text] = await Promise.all([
    host.ask(supervisor.status, { session: { id } }),
    captureText(host, id, { lines }),
  ]);
  const last = text.split('\n').filter((line) => line.trim() !== '');
  return [
    `the earlier ${spell(host.name, name)} had ended with code ${exitCode}${last.length > 0 ? ', after:' : ''}`,
    ...last.map((line) => `  ${line}`),
  ];
}

/** If a session that nobody has seen end is about to lose its name, tells the user how it ended. */
export async function tellIfUnseen(host: Host, holder: supervisor.Found): Promise<void> {
  if (holder.ended && !holder.seen) for (const line of await describeEnding(host, holder)) host.notify(line);
}

export async function renameSession(host: Host, from: string | undefined, name: string): Promise<void> {
  const [{ id }, holder] = await Promise.all([sessionStatus(host, from), findSession(host, name).catch(ignore)]);
  if (holder && holder.id !== id) await tellIfUnseen(host, holder);
  await host.ask(supervisor.rename, { id, name });
}
