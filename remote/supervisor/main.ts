import * as v from 'valibot';
import { runDaemon } from '../../src/daemon/orders';
import { Places } from '../../src/state/paths';
import { openHostLog } from '../state/host-log';
import { Supervisor } from './supervisor';

const Orders = v.object({ dir: v.string(), path: v.string(), warnings: v.array(v.string()) });

void runDaemon(Orders, async ({ dir, path, warnings }) => {
  const places = new Places(dir);
  await new Supervisor(places, warnings, openHostLog(places)).listen(path);
});
