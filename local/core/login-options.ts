// A running tunnel keeps the options that it was started with. These are the ones that would have led somewhere else.
import { quote } from '../../src/text/quote';
import type { LoginSpec } from '../ssh/destination';

const REDIRECTING = /^\s*(user|port|hostname|proxyjump|proxycommand)[\s=]+(.*?)\s*$/is;

function settingOf(option: string): [keyword: string, value: string] | undefined {
  const [, keyword, value = ''] = REDIRECTING.exec(option) ?? [];
  return keyword === undefined ? undefined : [keyword.toLowerCase(), value];
}

/** As in ssh, the first counts. */
function valueIn(options: readonly string[], keyword: string): string | undefined {
  return options.map(settingOf).find((setting) => setting?.[0] === keyword)?.[1];
}

/** What is wrong if a command that was given `asked` uses the tunnel `name`, which has `running`. */
export function ignoredLoginOption(
  name: string,
  asked: Pick<LoginSpec, 'sshOptions' | 'sshConfig'>,
  running: LoginSpec,
): string | undefined {
  const differs = (option: string): boolean => {
    const [keyword] = settingOf(option) ?? [];
    return keyword !== undefined && valueIn(asked.sshOptions, keyword) !== valueIn(running.sshOptions, keyword);
  };
  const option = asked.sshOptions.find(differs);
  const otherConfig = asked.sshConfig !== undefined && asked.sshConfig !== running.sshConfig;
  const what = option ? `-o ${quote(option)}` : otherConfig && `-F ${quote(asked.sshConfig ?? '')}`;
  return what
    ? `${name} is connected without ${what}; to use that, first run: hawser disconnect ${quote(name)}`
    : undefined;
}

/** Makes `-o User=` and `-o Port=` count as -l and -p, which have a tunnel of their own. */
export function withOwnLogin<Flags extends { sshOptions?: string[]; loginName?: string; sshPort?: number }>(
  flags: Flags,
): Flags & { exactLogin: true } {
  const { sshOptions = [] } = flags;
  const port = valueIn(sshOptions, 'port');
  const sshPort = flags.sshPort ?? (port !== undefined && /^\d+$/.test(port) ? Number(port) : undefined);
  const loginName = flags.loginName ?? valueIn(sshOptions, 'user');
  const taken = ['user', sshPort !== undefined && 'port'];
  const others = sshOptions.filter((option) => !taken.includes(settingOf(option)?.[0] ?? ''));
  return { ...flags, loginName, sshPort, sshOptions: others.length > 0 ? others : undefined, exactLogin: true };
}
