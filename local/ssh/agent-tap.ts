import type { Duplex } from 'node:stream';
import { OwnedSocket } from '../../src/daemon/owned-socket';
import { connectSocket } from '../../src/daemon/sockets';
import { ignore } from '../../src/errors';
import { askAgent, type Binding, bindingIn, readAgentMessage, sshString } from './agent-protocol';
import type { Attempt } from './connection';

/**
 * Stands between the system's ssh and the agent during a login. That is the only way to learn the binding of ssh's
 * connection, which lending the agent needs, and to know when ssh waits for an agent that waits for a person.
 */
export function tapAgent(
  path: string,
  agentPath: string,
  attempt: Attempt,
  onBinding: (binding: Binding) => void,
): Promise<OwnedSocket | undefined> {
  const relay = async (ssh: Duplex): Promise<void> => {
    const agent = await connectSocket(agentPath);
    ssh.once('close', () => agent.destroy());
    for (let message = await readAgentMessage(ssh); message; message = await readAgentMessage(ssh)) {
      const binding = bindingIn(message);
      if (binding) onBinding(binding);
      const reply = await attempt.waitForPerson('the SSH agent', askAgent(agent, message));
      if (!reply) return;
      ssh.write(sshString(reply));
    }
  };
  const serve = (ssh: Duplex): unknown =>
    relay(ssh.on('error', ignore))
      .catch(ignore)
      .finally(() => ssh.destroy());
  return OwnedSocket.claim(path, serve, { inOwnDirectory: false }).catch(() => undefined);
}
