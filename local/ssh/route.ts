// Reads ssh_config by asking ssh, for a host and for the jump hosts before it.
import { lastLine, type Outcome, type RunOptions, run, which } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import { SshConfig } from './config';
import { destinationArguments, type LoginSpec } from './destination';

export const MAX_JUMPS = 64;

export type ConfigSource = Pick<LoginSpec, 'destination' | 'sshOptions' | 'sshConfig'>;
/** A `Match exec` line may run a sign-in, so it has no time limit, and someone may want to hear it. */
export type Reading = Pick<RunOptions, 'signal' | 'onStderr' | 'env' | 'detached'>;

export function configArguments({ sshConfig }: Pick<LoginSpec, 'sshConfig'>): string[] {
  return sshConfig ? ['-F', sshConfig] : [];
}

export function optionArguments(options: readonly string[]): string[] {
  return options.flatMap((option) => ['-o', option]);
}

/** What `ssh -G` prints with these arguments. */
export async function listConfig(destination: string, args: string[], reading: Reading = {}): Promise<Outcome> {
  if (!which('ssh'))
    throw new HawserError(
      'ssh is not on PATH, and hawser reads ssh_config with it; install the OpenSSH client',
      'host-setup',
    );
  // With -T, ssh would report `UpdateHostKeys ask` as off.
  const outcome = await run('ssh', ['-G', ...args, ...destinationArguments(destination)], {
    ...reading,
    timeoutMs: Number.POSITIVE_INFINITY,
  });
  if (outcome.ok) return outcome;
  const complaint = outcome.stderr
    .split(/\r?\n/)
    .find((line) => line && !/^(debug\d: |OpenSSH_|Pseudo-terminal)/.test(line));
  throw new HawserError(
    `ssh cannot read its configuration for ${destination}: ${complaint ?? lastLine(outcome.stdout)}`,
    'host-setup',
  );
}

async function resolveOne(destination: string, args: string[], reading?: Reading): Promise<SshConfig> {
  return new SshConfig((await listConfig(destination, args, reading)).stdout, destination);
}

/** What this ssh does with no configuration at all. */
export function sshDefaults(): Promise<SshConfig> {
  return resolveOne('host.invalid', ['-F', '/dev/null']);
}

/** The machines to log in to, from the first jump host to the destination. As in ssh, -o applies to the last only. */
export async function resolveRoute(source: ConfigSource, reading?: Reading): Promise<SshConfig[]> {
  const { destination, sshOptions } = source;
  const route = [await resolveOne(destination, [...configArguments(source), ...optionArguments(sshOptions)], reading)];
  const followed: string[] = [];
  for (let jumps = route[0]?.list('proxyjump') ?? []; jumps.length > 0; jumps = route[0]?.list('proxyjump') ?? []) {
    // A ProxyJump value decides all that comes before it, so one that comes again will come for ever.
    const again = followed.indexOf(jumps.join());
    followed.push(jumps.join());
    if (again >= 0)
      throw new HawserError(
        `the ProxyJump lines for ${destination} form a loop: ${followed.slice(again).join(' -> ')}; give one of these hosts "ProxyJump none"`,
        'host-setup',
      );
    if (route.length - 1 + jumps.length > MAX_JUMPS)
      throw new HawserError(
        `${destination} is behind more than ${MAX_JUMPS} jump hosts, which is the limit`,
        'host-setup',
      );
    const earlier = jumps.length > 1 ? ['-J', jumps.slice(0, -1).join(',')] : [];
    route.unshift(await resolveOne(jumps.at(-1) ?? '', [...configArguments(source), ...earlier], reading));
  }
  return route;
}

export function describeRoute(route: readonly SshConfig[]): string {
  return route.map(({ account }) => account).join(', then ');
}
