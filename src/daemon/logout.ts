import { userInfo } from 'node:os';
import { attempt } from '../errors';
import { run, which } from './run';

const LOGIND = ['org.freedesktop.login1', '/org/freedesktop/login1', 'org.freedesktop.login1.Manager'];
const OWN_SCOPE = ['systemd-run', '--user', '--scope', '--quiet', '--collect'];

export interface LogoutPlan {
  /** The command that starts a daemon outside the login's scope. */
  wrapper: string[];
  warnings: string[];
}

export async function logoutKills(): Promise<boolean> {
  const kills = which('busctl')
    ? await run('busctl', ['get-property', ...LOGIND, 'KillUserProcesses'], { timeoutMs: 3000 })
    : undefined;
  return kills?.stdout.trim() === 'b true';
}

/** Where systemd `kills` a user's processes at logout, finds a way for a daemon to stay. */
export async function planForLogout(kills: boolean): Promise<LogoutPlan> {
  if (!kills) return { wrapper: [], warnings: [] };

  const user = attempt(() => userInfo().username) ?? String(process.getuid?.());
  const lingers =
    (await run('loginctl', ['show-user', user, '--property=Linger'])).stdout.trim() === 'Linger=yes' ||
    (await run('loginctl', ['--no-ask-password', 'enable-linger'])).ok;
  const [program = '', ...args] = OWN_SCOPE;
  const scoped = (await run(program, [...args, 'true'])).ok;
  const fix = scoped
    ? `sudo loginctl enable-linger ${user}`
    : `add ${user} to KillExcludeUsers in /etc/systemd/logind.conf`;
  return {
    wrapper: scoped ? OWN_SCOPE : [],
    warnings:
      lingers && scoped ? [] : [`systemd will end your sessions on this host when you log out; to keep them: ${fix}`],
  };
}
