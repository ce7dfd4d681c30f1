import * as v from 'valibot';
import { KeeperSettings, SessionId, SessionRequest } from '../../src/wire/session';
import { Size } from '../../src/wire/terminal';

/** A program is started through a line of sh. While that runs, its own words follow this one. */
export const START_MARK = 'hawser-start';

export const RunOrders = v.object({
  kind: v.literal('run'),
  dir: v.string(),
  id: SessionId,
  name: v.string(),
  argv: v.array(v.string()),
  env: v.record(v.string(), v.string()),
  cwd: v.string(),
  /** The command as `ls` shows it. */
  shown: v.string(),
  size: Size,
  attaching: v.boolean(),
  airgap: SessionRequest.entries.airgap,
  conduct: KeeperSettings,
});
export type RunOrders = v.InferOutput<typeof RunOrders>;

/** A keeper either runs a program, or serves for a moment what an ended session left on disk. */
export const Orders = v.variant('kind', [
  RunOrders,
  v.object({ kind: v.literal('revive'), dir: v.string(), id: SessionId }),
]);
export type Orders = v.InferOutput<typeof Orders>;

export function agentSocketName(id: string): string {
  return `${id}.agent`;
}
