import type { Duplex } from 'node:stream';
import { type Route, streamRoute } from '../../src/wire/calls';
import { nextEvent } from '../../src/wire/frames';
import { readAnnounced } from '../../src/wire/host-requests';
import * as laptop from '../../src/wire/laptop';
import { AgentMessage, askAgent, readAgentMessage, sshString } from '../ssh/agent-protocol';
import type { LentAgent } from './lent-agent';
import type { Policy } from './policy';

/** Passes a session's agent requests on one at a time. One that the policy refuses gets the agent's own "failure". */
export async function relayAgent(session: Duplex, agent: Duplex, policy: Pick<Policy, 'admit'>): Promise<void> {
  session.once('close', () => agent.destroy());
  const next = (): Promise<Buffer | undefined> => readAgentMessage(session, readAnnounced);
  try {
    for (let message = await next(); message; message = await next()) {
      const allowed = await policy.admit({ kind: 'agent-message', message }).then(
        () => true,
        () => false,
      );
      const reply = allowed ? await askAgent(agent, message) : Buffer.of(AgentMessage.failure);
      if (!reply) break;
      if (!session.write(sshString(reply))) await nextEvent(session, 'drain');
    }
    session.end(() => session.destroy());
  } catch {
    session.destroy();
  }
}

export function agentRoute(agent: LentAgent, policy: Policy): Route {
  return streamRoute(laptop.agent, async (_, accept) => {
    await policy.admit({ kind: 'agent' });
    const connection = await agent.connect();
    await relayAgent(accept({}), connection, policy);
  });
}
