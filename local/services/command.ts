// A run with the one service that ssh gives a command: the agent.
import { isListening } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import { asWritten } from '../../src/transfer/paths';
import { serveRequest } from '../../src/wire/host-requests';
import { MAX_COMMAND_BYTES } from '../../src/wire/run';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { type Running, startCommand } from '../core/run';
import { agentRoute } from './agent';
import { LentAgent } from './lent-agent';
import { Policy } from './policy';

export interface Command {
  /** Without one, the shell reads its commands from stdin. */
  command?: string;
  cwd?: string;
  env?: Record<string, string>;
}

export async function runCommand(laptop: Laptop, host: Host, { command, cwd, env }: Command): Promise<Running> {
  if (Buffer.byteLength(command ?? '') > MAX_COMMAND_BYTES)
    throw new HawserError(
      `a command can have at most ${MAX_COMMAND_BYTES} bytes; give a longer script on stdin`,
      'usage',
    );
  const settings = laptop.settings(host.name);
  const { inheritance } = host.dialer;
  const agent = new LentAgent(laptop, host).loan.then((loan) => 'socket' in loan && isListening(loan.socket));
  // This one decides afresh, once the running tunnel's own options are known.
  const lent = new LentAgent(laptop, host);
  const policy = new Policy({ ...settings, proxy: false }, `a command on ${host.name}`, laptop.log(host.name));
  const start = inheritance?.cwd ? asWritten(cwd ?? '.', inheritance.cwd) : cwd;
  const job = agent.then((lends) => ({
    kind: 'command' as const,
    command,
    cwd: start,
    env: { ...settings.env, ...env },
    callerEnv: inheritance?.env,
    agent: lends,
  }));
  const running = await startCommand(host, job, (channel) => serveRequest(channel, [agentRoute(lent, policy)]));
  const announcement = (await agent) ? await lent.announcement('while a command runs') : undefined;
  if (announcement) host.notify(announcement);
  return running;
}
