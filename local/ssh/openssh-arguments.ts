import { ownCommand } from '../../src/daemon/own-command';
import { quoteAll } from '../../src/text/quote';
import type { SshConfig } from './config';
import { SHELL_COMMAND } from './connection';
import { destinationArguments, type LoginSpec } from './destination';
import { configArguments, optionArguments } from './route';

/** What a host's own ssh_config may not change. ssh keeps the first value that it is given. */
const FIXED_OPTIONS = [
  'RemoteCommand=none',
  'RequestTTY=no',
  'ClearAllForwardings=yes',
  'ForwardAgent=no',
  'ForwardX11=no',
  'PermitLocalCommand=no',
  'ControlMaster=no',
  'EscapeChar=none',
  'LogLevel=ERROR',
];
/** Older versions of ssh do not know these, so they are given only where the config has changed them. */
const NEWER_OPTIONS = {
  sessiontype: 'default',
  stdinnull: 'no',
  forkafterauthentication: 'no',
  channeltimeout: 'none',
};

/** More options for one machine of the route. */
export type OptionsFor = (config: SshConfig) => string[];

export function pathOption(keyword: string, path: string): string {
  return `${keyword}="${path.replaceAll('%', '%%').replace(/["\\]/g, '\\$&')}"`;
}

/** ProxyJump passes no options on to a jump host, and knows no SOCKS. For those the chain is spelled out. */
function proxyOption(route: readonly SshConfig[], spec: LoginSpec, optionsFor: OptionsFor): string[] {
  const escaped = (command: string): string => command.replaceAll('%', '%%');
  const jumps = route.slice(0, -1);
  const last = jumps.at(-1);
  const bySocks = spec.socksProxy !== undefined && !route[0]?.get('proxycommand');
  if (!last) return bySocks ? [`ProxyCommand=${escaped(ownCommand('proxy-command'))} %h %p`] : [];
  const options = [...optionsFor(last), ...proxyOption(jumps, spec, optionsFor)];
  if (options.length === 0) return [];
  // A jump host that was not the first in its list has no ProxyJump line of its own.
  const earlier = jumps.length > 1 ? [`ProxyJump=${last.get('proxyjump')}`] : [];
  const inner = ['ssh', '-v', ...configArguments(spec), ...optionArguments([...options, ...earlier])];
  return [
    `ProxyCommand=${escaped(quoteAll(inner))} -W '[%h]:%p' ${escaped(quoteAll(destinationArguments(last.destination)))}`,
  ];
}

export function opensshArguments(
  route: readonly SshConfig[],
  spec: LoginSpec,
  optionsFor: OptionsFor = () => [],
  command = SHELL_COMMAND,
): string[] {
  const config = route.at(-1);
  const options = [
    ...(config ? optionsFor(config) : []),
    ...FIXED_OPTIONS,
    ...Object.entries(NEWER_OPTIONS).flatMap(([key, usual]) =>
      (config?.all(key)[0] ?? usual) === usual ? [] : [`${key}=${usual}`],
    ),
    // With "no", ssh would go on even to a host whose key has changed.
    ...(config?.get('stricthostkeychecking') === 'false' ? ['StrictHostKeyChecking=accept-new'] : []),
    ...proxyOption(route, spec, optionsFor),
    ...spec.sshOptions,
  ];
  return [
    '-T',
    ...configArguments(spec),
    ...optionArguments(options),
    ...destinationArguments(spec.destination),
    command,
  ];
}
