import { resolve } from 'node:path';
import { ensureSupervisor, identify } from '../../src/daemon/supervisor';
import { HawserError } from '../../src/errors';
import { Places } from '../../src/state/paths';
import { say } from '../../src/text/printable';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import { openHostLog } from '../state/host-log';
import { Supervisor } from './supervisor';

/** `hawser server`: starts this machine's supervisor by hand. */
export async function server({ foreground, ctlSocket }: { foreground?: boolean; ctlSocket?: string }): Promise<number> {
  const places = Places.forSocket(ctlSocket);
  const path = ctlSocket ? resolve(ctlSocket) : places.socket(SUPERVISOR_SOCKET);
  if (!foreground) {
    const { pid } = await ensureSupervisor(places, path, true);
    say(`the supervisor is running (pid ${pid}) at ${path}`);
    return 0;
  }
  if (!(await new Supervisor(places, [], openHostLog(places)).listen(path))) {
    throw new HawserError(`a supervisor is already running (pid ${(await identify(path))?.pid}) at ${path}`);
  }
  say(`the supervisor listens at ${path}; Ctrl-C stops it and leaves the sessions running`);
  return new Promise(() => {});
}
