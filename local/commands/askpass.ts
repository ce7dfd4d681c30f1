import { connectSocket } from '../../src/daemon/sockets';
import { callOnce } from '../../src/wire/calls';
import * as tunnel from '../tunnel/protocol';

/** Run by the system's ssh as SSH_ASKPASS. The answer goes from the tunnel's socket to ssh's pipe and nowhere else. */
export async function askpass(text: string): Promise<number> {
  const { HAWSER_TUNNEL: path, HAWSER_LOGIN: login, SSH_ASKPASS_PROMPT: hint } = process.env;
  const asker = process.ppid;
  try {
    const answer = await callOnce(await connectSocket(path ?? ''), tunnel.askpass, { text, hint, login });
    process.stdout.write(`${answer.text}\n`);
    return 0;
  } catch (error) {
    // If ssh lived to see this fail, it would send an empty password, and the server would count that.
    if (login && hint === undefined && process.ppid === asker && asker > 1) process.kill(asker, 'SIGTERM');
    throw error;
  }
}
