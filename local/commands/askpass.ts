import { connectSocket } from '../../src/daemon/sockets';
import { callOnce } from '../../src/wire/calls';
import * as tunnel from '../tunnel/protocol';

/** Run by the system's ssh as SSH_ASKPASS. The answer goes from the tunnel's socket to ssh's pipe and nowhere else. */
export async function askpass(text: string): Promise<number> {
  const socket = await connectSocket(process.env.HAWSER_TUNNEL ?? '');
  const answer = await callOnce(socket, tunnel.askpass, { text, hint: process.env.SSH_ASKPASS_PROMPT });
  process.stdout.write(`${answer.text}\n`);
  return 0;
}
