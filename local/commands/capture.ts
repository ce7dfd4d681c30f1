import { captureText } from '../core/capture';
import { type Flags, Laptop } from '../core/laptop';
import { findSession } from '../core/sessions';
import { parseTarget } from '../core/target';

export async function capture(text: string, flags: Flags & { lines?: number; ansi?: boolean }): Promise<number> {
  const target = parseTarget(text);
  const host = (await Laptop.load(flags)).host(target.host);
  const { id } = await findSession(host, target.name);
  process.stdout.write(await captureText(host, id, { lines: flags.lines, ansi: flags.ansi }));
  return 0;
}
