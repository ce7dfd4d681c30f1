import { once } from 'node:events';
import { McpServer } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { Interrupt } from '../../src/daemon/interrupt';
import { type Presenter, SILENT } from '../../src/host/presenter';
import { ownBuild } from '../../src/state/build';
import { say } from '../../src/text/printable';
import { type Flags, Laptop } from '../core/laptop';
import { LOCAL, parseHost } from '../core/target';
import { Runs } from './runs';
import { Reach, toolsOn } from './tool';
import { addLookingTools, addRunTools, addSessionTools } from './tools';

export interface McpFlags extends Flags {
  host?: string[];
  readOnly?: boolean;
}

/** The terminal, if there is one, belongs to the client. So nothing is asked, and notices go to its log. */
const ON_STDERR: Presenter = { ...SILENT, show: (news) => news.kind === 'notice' && say(news.text) };

/** Serves until the client closes stdin. */
export async function mcp(flags: McpFlags): Promise<number> {
  const laptop = await Laptop.load(flags, ON_STDERR);
  const names =
    flags.host?.map(parseHost) ??
    (await laptop.connectedHosts()).map(({ name }) => name).filter((name) => name !== LOCAL);
  if (names.length === 0) say('no host is connected, so the tools reach none; name one with --host');
  const reach = new Reach(laptop, names);
  const runs = new Runs(laptop);
  const left = Promise.race([once(process.stdin, 'end').then(() => 0), new Interrupt().exitCode]);
  serveStdio(() => {
    const server = new McpServer({ name: 'hawser', version: ownBuild().version }, { capabilities: { tools: {} } });
    const add = toolsOn(server, flags.readOnly === true);
    addLookingTools(add, reach);
    addRunTools(add, reach, runs);
    addSessionTools(add, reach);
    return server;
  });
  return left.finally(() => runs.close());
}
