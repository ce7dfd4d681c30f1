import { captureText } from '../host/capture';
import { type Flags, Laptop } from '../host/laptop';
import { findSession } from '../host/sessions';
import { parseTarget } from '../host/target';

export async function capture(text: string, flags: Flags & { lines?: number; ansi?: boolean }): Promise<number> {
  const target = parseTarget(text);
  const host = (await Laptop.load(flags)).host(target.host);
  const { id } = await findSession(host, target.name);
  process.stdout.write(await captureText(host, id, { lines: flags.lines, ansi: flags.ansi }));
  return 0;
}
