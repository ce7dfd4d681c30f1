import { join } from 'node:path';
import { ask } from '../../src/daemon/ask';
import { namesIn } from '../../src/state/files';
import type { Operation } from '../../src/wire/calls';

/** The same call to every courier or every waiting transfer. Those that do not answer are left out. */
export async function askAll<Args, Request, Result>(
  socketDir: string,
  kind: 'courier' | 'offer',
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
): Promise<Result[]> {
  const names = namesIn(socketDir, '.sock').filter((name) => name.startsWith(`${kind}-`));
  const answers = await Promise.all(
    names.map((name) => ask(join(socketDir, name), op, args, 3000).catch(() => undefined)),
  );
  return answers.filter((answer) => answer !== undefined);
}
