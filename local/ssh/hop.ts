import { ownVariables } from '../../src/daemon/variables';
import { HawserError } from '../../src/errors';
import { quoteForAnyShell } from '../../src/text/quote';
import type { SshConfig } from './config';
import { type Connection, SHELL_COMMAND, type Shell } from './connection';
import { sentVariables, type Variables } from './sent-variables';
import { ChildStream } from './wires';

/** It asks nothing, and has none of the laptop's keys: it works where the nodes of a cluster trust each other. */
const HOP = ['ssh', '-T', '-a', '-x', '-o', 'BatchMode=yes', '-o', 'ConnectTimeout=5', '-o', 'ClearAllForwardings=yes'];

/** A login that goes on from the machine that it reached to another, with that machine's own ssh. */
export class Hop implements Connection {
  readonly transport: Connection['transport'];
  readonly reusable = false;
  private carrying: Shell | undefined;

  constructor(
    private readonly first: Connection,
    private readonly config: SshConfig,
    private readonly node: string,
  ) {
    this.transport = first.transport;
  }

  get bytesHeard(): number {
    const stream = this.carrying?.stream;
    return this.first.bytesHeard + (stream instanceof ChildStream ? stream.bytesRead : 0);
  }

  /** The agent knows the cluster by the machine that the laptop logged in to. */
  get binding(): Connection['binding'] {
    return this.first.binding;
  }

  whileListening(): Promise<never> {
    return Promise.reject(new HawserError(`the SSH server of ${this.node} cannot be asked to listen`));
  }

  async shell(): Promise<Shell> {
    this.carrying = await this.exec(SHELL_COMMAND, this.config, ownVariables());
    return this.carrying;
  }

  exec(command: string, config: SshConfig, callerEnv: Variables): Promise<Shell> {
    const passed = Object.keys(sentVariables(config, callerEnv)).filter((name) => /^\w+$/.test(name));
    const words = [...HOP, ...passed.flatMap((name) => ['-o', `SendEnv=${name}`]), this.node, command];
    return this.first.exec(words.map(quoteForAnyShell).join(' '), config, callerEnv);
  }

  close(): void {
    this.carrying?.stream.destroy();
    this.first.close();
  }
}
