// The laptop's one background process, for what must go on with no terminal open: desktop notices and lent agents.
import { resolve } from 'node:path';
import * as v from 'valibot';
import { launch } from '../../src/daemon/launch';
import { connectSocket } from '../../src/daemon/sockets';
import { attempt, codeOf } from '../../src/errors';
import { callOnce, type Operation, operation } from '../../src/wire/calls';
import { Empty } from '../../src/wire/json';
import { SessionId } from '../../src/wire/session';
import { TunnelSpec } from '../tunnel/protocol';
import type { Laptop } from './laptop';

export const BACKGROUND_SOCKET = 'background.sock';

/** The flags that say where the config and the host are. */
const Whereabouts = v.object({ config: v.optional(v.string()), ctlSocket: v.optional(v.string()) });

/** Lends the agent at `socket` to a session. Answers once its keeper knows. */
export const lend = operation(
  'lend',
  v.object({ flags: Whereabouts, spec: TunnelSpec, id: SessionId, name: v.string(), socket: v.string() }),
  Empty,
);

/** Has the notices of hosts with `notify = "desktop"` shown, by the config as it is now. */
export const watchNotices = operation('watch-notices', v.object({ flags: Whereabouts, config: v.string() }), Empty);

export async function askBackground<Args, Request>(
  { places }: Laptop,
  op: Operation<Args, Request, unknown>,
  args: NoInfer<Args>,
): Promise<void> {
  const path = places.socket(BACKGROUND_SOCKET);
  const connection = await connectSocket(path).catch(async (error) => {
    if (codeOf(error) !== 'gone') throw error;
    await launch('background', { orders: { path }, cwd: attempt(() => process.cwd()) });
    return connectSocket(path);
  });
  await callOnce(connection, op, args);
}

export function whereabouts({ flags }: Laptop): v.InferOutput<typeof Whereabouts> {
  const whole = (path: string | undefined): string | undefined => path && resolve(path);
  return { config: whole(flags.config), ctlSocket: whole(flags.ctlSocket) };
}

export function configText({ config }: Laptop): string {
  return JSON.stringify([config.defaults, ...config.hosts]);
}

export function startDesktopNotices(laptop: Laptop): Promise<void> {
  return askBackground(laptop, watchNotices, { flags: whereabouts(laptop), config: configText(laptop) });
}
