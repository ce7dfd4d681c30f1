import * as v from 'valibot';
import { runDaemon } from '../../src/daemon/orders';
import { ownBuild } from '../../src/state/build';
import { Places } from '../../src/state/paths';
import { STARTED_BY, TunnelSpec } from './protocol';
import { laptopLog } from './registry';
import { Tunnel } from './tunnel';

void runDaemon(v.object({ dir: v.string(), path: v.string(), spec: TunnelSpec }), async ({ dir, path, spec }) => {
  // Whatever a ProxyCommand starts can then tell that it would be waiting for itself.
  process.env[STARTED_BY] = [process.env[STARTED_BY], path].filter(Boolean).join('\n');
  const places = new Places(dir);
  const log = laptopLog(places, spec);
  log.debug(`${spec.name}: tunnel ${ownBuild().version} starts`);
  process.on('uncaughtException', (error) => log.error(`${spec.name}: ${error.stack}`));
  if (!(await new Tunnel(spec, places, path, log).listen())) setImmediate(() => process.exit(0));
});
