// Run in a fresh login, it starts one process for the supervisor, so that the process inherits from that login.
import { writeSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { now } from '../../src/clock';
import { planForLogout } from '../../src/daemon/logout';
import { connectSocket } from '../../src/daemon/sockets';
import { attempt, causeOf } from '../../src/errors';
import { ownDirectory } from '../../src/state/machine';
import { Places } from '../../src/state/paths';
import { closed } from '../../src/stream/splice';
import { call, route, serve } from '../../src/wire/calls';
import { offerStart, parseStarterWords, STARTER_SAYS, start } from '../../src/wire/login';
import { headStartMs } from '../state/processes';
import { startJob } from './job';
import { isOwnShell, type Login, starterLogin } from './login';
import { channelMark, staleness } from './staleness';

const [dir = '', supervisorPath = '', shellPid, openFiles = '', nodeOptions = '', ...words] = process.argv.slice(2);
const { ticket, ageMs, warnOf, overlook, term, loginKey, node } = parseStarterWords(words);

function say(...said: string[]): void {
  attempt(() => writeSync(1, `\n${ticket} ${said.join(' ')}\n`));
}

async function main(): Promise<void> {
  if (node !== undefined && basename(ownDirectory(dirname(dir))) !== node) return say(STARTER_SAYS.astray);
  const shell = isOwnShell(Number(shellPid), ticket) ? Number(shellPid) : undefined;
  const login: Login = { ...starterLogin(shell, openFiles, nodeOptions), term };
  // The login has aged while rc files ran and Node started.
  const shellMs = shell === undefined ? 0 : headStartMs(shell);
  const found = ageMs === undefined ? undefined : await staleness(ageMs + shellMs + now(), login.env.SHELL);
  const stale = found?.key === overlook ? undefined : found;
  if (stale && stale.key !== warnOf) return say(STARTER_SAYS.stale, stale.key);
  const mark = loginKey && channelMark();
  if (loginKey && mark && !stale)
    login.standby = { loginKey, supervisorPath, channelMark: mark, difference: found?.key };

  const socket = await connectSocket(supervisorPath);
  await call(socket, offerStart, { ticket });
  say(STARTER_SAYS.offered, found?.key ?? '');
  const starting = route(start, async ({ job, logoutKills }, caller) => {
    const { wrapper, warnings } = await planForLogout(logoutKills);
    return {
      warnings: [
        ...(stale
          ? [
              `this session needs a new login to get what has changed: ${stale.what}; run hawser disconnect for this host, which leaves sessions running, end any ControlMaster, and start it again`,
            ]
          : []),
        ...(await startJob(job, login, new Places(dir), caller, wrapper)),
        ...warnings,
      ],
    };
  });
  await serve(socket, [starting]);
  await closed(socket);
}

main().then(
  () => process.exit(0),
  (error) => {
    attempt(() => writeSync(2, `${causeOf(error)}\n`));
    process.exit(1);
  },
);
