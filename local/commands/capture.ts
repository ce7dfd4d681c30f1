import { captureText } from '../core/capture';
import type { Flags } from '../core/laptop';
import { findSession } from '../core/sessions';
import { resolveTarget } from '../core/target-search';
import { loadLaptop } from './laptop';

export async function capture(text: string, flags: Flags & { lines?: number; ansi?: boolean }): Promise<number> {
  const { host, name } = await resolveTarget(await loadLaptop(flags), text);
  const { id } = await findSession(host, name);
  process.stdout.write(await captureText(host, id, { lines: flags.lines, ansi: flags.ansi }));
  return 0;
}
