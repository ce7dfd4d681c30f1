import { within } from '../clock';
import { callOnce, type Operation } from '../wire/calls';
import { connectSocket } from './sockets';

/** One call to another process on this machine. Undefined if the answer takes longer than `ms`. */
export async function ask<Args, Request, Result>(
  path: string,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
  ms: number,
): Promise<Result | undefined> {
  const socket = await connectSocket(path);
  return within(ms, callOnce(socket, op, args)).finally(() => socket.destroy());
}
