import { join } from 'node:path';
import { causeOf } from '../../src/errors';
import { Log } from '../../src/state/log';
import type { Places } from '../../src/state/paths';

/** Opens the host's log. An unexpected error is logged and costs one request, not the process and its sessions. */
export function openHostLog(places: Places): Log {
  const log = new Log(() => join(places.subdirectory('logs'), 'host.log'));
  process.on('uncaughtException', (error) => log.error(error instanceof Error ? (error.stack ?? '') : causeOf(error)));
  return log;
}
