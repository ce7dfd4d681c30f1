// A running tunnel keeps the options that it was started with. These are the ones that a later command cannot let pass.
import { quote } from '../../src/text/quote';
import { matchesWildcard } from '../../src/text/wildcard';
import type { LoginSpec } from '../ssh/destination';

/** They would have led somewhere else. */
const REDIRECTING = ['user', 'port', 'hostname', 'proxyjump', 'proxycommand'];

function settingOf(option: string): [keyword: string, value: string] {
  const [, keyword = '', value = ''] = /^\s*(\w+)[\s=]+(.*)$/s.exec(option) ?? [];
  return [keyword.toLowerCase(), value.trimEnd()];
}

/** As in ssh, the first counts. */
function valueIn(options: readonly string[], keyword: string): string | undefined {
  return options.map(settingOf).find((setting) => setting[0] === keyword)?.[1];
}

/** What is wrong if a command that was given `asked` uses the tunnel `name`, which has `running`. */
export function ignoredLoginOption(
  name: string,
  asked: Pick<LoginSpec, 'sshOptions' | 'sshConfig'>,
  running: LoginSpec,
): string | undefined {
  const differs = (option: string): boolean => {
    const [keyword] = settingOf(option);
    return REDIRECTING.includes(keyword) && valueIn(asked.sshOptions, keyword) !== valueIn(running.sshOptions, keyword);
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
  const others = sshOptions.filter((option) => !taken.includes(settingOf(option)[0]));
  return { ...flags, loginName, sshPort, sshOptions: others.length > 0 ? others : undefined, exactLogin: true };
}

/** Makes `-o SetEnv=` and `-o SendEnv=` count as -e does. git gives the second on each call. */
export function splitVariables(options: readonly string[]): { variables: Record<string, string>; others: string[] } {
  const variables: Record<string, string> = {};
  const others = options.filter((option) => {
    const [keyword, list] = settingOf(option);
    if (keyword !== 'setenv' && keyword !== 'sendenv') return true;
    for (const word of list.match(/(?:"[^"]*"|\S)+/g)?.map((quoted) => quoted.replaceAll('"', '')) ?? []) {
      if (word.includes('=')) variables[word.slice(0, word.indexOf('='))] = word.slice(word.indexOf('=') + 1);
      else
        for (const [name, value = ''] of Object.entries(process.env))
          if (matchesWildcard(word, name)) variables[name] = value;
    }
    return false;
  });
  return { variables, others };
}
