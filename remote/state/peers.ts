import { join } from 'node:path';
import { within } from '../../src/clock';
import { connectSocket } from '../../src/daemon/sockets';
import { namesIn } from '../../src/state/files';
import { callOnce, type Operation } from '../../src/wire/calls';

/** One call to another process on this host. Undefined if the answer takes longer than `ms`. */
export async function ask<Args, Request, Result>(
  path: string,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
  ms: number,
): Promise<Result | undefined> {
  const socket = await connectSocket(path);
  return within(ms, callOnce(socket, op, args)).finally(() => socket.destroy());
}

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
