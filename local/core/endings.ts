import type { Host } from '../../src/host/host';
import * as supervisor from '../../src/wire/supervisor';
import { captureText } from './capture';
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
