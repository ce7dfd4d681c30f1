import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir, hostname, userInfo } from 'node:os';
import { lastLine, run, which } from '../../src/daemon/run';
import { attempt, HawserError } from '../../src/errors';
import { type Forward, parseForward } from '../../src/forward/spec';
import { destinationArguments, type LoginSpec } from './destination';

const MAX_JUMPS = 16;
const LOGIN_MATCH_MS = 60_000;

/** OpenSSH takes the home from the password database, whatever $HOME says. */
function sshHome(): string {
  return attempt(() => userInfo().homedir) ?? homedir();
}

/** One machine's ssh_config, as `ssh -G` resolved it. */
export class SshConfig {
  private readonly values = new Map<string, string[]>();

  constructor(
    listing: string,
    /** What names this machine to ssh. */
    readonly destination: string,
  ) {
    for (const [, key = '', value = ''] of listing.matchAll(/^(\S+) (.*)$/gm))
      this.values.set(key, [...this.all(key), value]);
  }

  all(key: string): string[] {
    return this.values.get(key) ?? [];
  }

  /** Undefined for `none`, too. */
  get(key: string): string | undefined {
    const [value] = this.all(key);
    return value === 'none' ? undefined : value;
  }

  on(key: string): boolean {
    return !['no', 'false', undefined].includes(this.get(key));
  }

  list(key: string): string[] {
    return this.get(key)?.split(',') ?? [];
  }

  get host(): string {
    return this.get('hostname') ?? '';
  }

  get port(): number {
    return Number(this.get('port') ?? 22);
  }

  get user(): string {
    return this.get('user') ?? '';
  }

  /** Fills in the tokens that `ssh -G` leaves as they are. */
  expand(text: string): string {
    const original = destinationArguments(this.destination).at(-1)?.replace(/^.*@/, '') ?? '';
    const tokens: Record<string, () => string | number | undefined> = {
      '%': () => '%',
      C: () => createHash('sha1').update(`${hostname()}${this.host}${this.port}${this.user}`).digest('hex'),
      d: sshHome,
      h: () => this.host,
      i: () => process.getuid?.(),
      j: () => this.get('proxyjump'),
      k: () => this.get('hostkeyalias') ?? original,
      L: () => hostname().split('.')[0],
      l: hostname,
      n: () => original,
      p: () => this.port,
      r: () => this.user,
      u: () => attempt(() => userInfo().username),
    };
    return text.replace(/%(.)/g, (token, letter: string) =>
      letter in tokens ? String(tokens[letter]?.() ?? '') : token,
    );
  }

  path(text: string): string {
    return this.expand(text.replace(/^~(?=\/|$)/, '%d')).replace(
      /\$\{(\w+)\}/g,
      (_, name: string) => process.env[name] ?? '',
    );
  }

  paths(key: string): string[] {
    return this.all(key).flatMap((value) => (value === 'none' ? [] : [this.path(value)]));
  }

  /** `ssh -G` joins these with spaces, so a space starts a new path only where one visibly begins. */
  knownHostsFiles(key: 'userknownhostsfile' | 'globalknownhostsfile'): string[] {
    const split = (part: string): string[] => (existsSync(part) || part.startsWith('/') ? [part] : part.split(' '));
    return (this.get(key)?.split(/ (?=[/~%])/) ?? []).flatMap(split).map((file) => this.path(file));
  }

  /** The socket that IdentityAgent names. Without that option it is `usual`. */
  agent(usual: string | undefined): string | undefined {
    const [named] = this.all('identityagent');
    if (named === undefined || named === 'SSH_AUTH_SOCK') return usual;
    if (named === 'none') return undefined;
    return /^\$\w+$/.test(named) ? process.env[named.slice(1)] : this.path(named);
  }

  /** The LocalForward and RemoteForward lines. Dynamic ones are not among them. */
  get forwards(): Forward[] {
    return (['local', 'remote'] as const).flatMap((side) =>
      this.all(`${side}forward`).flatMap(
        (line) => attempt(() => parseForward(side, line.replace(/ (?=[/[])/, ':'))) ?? [],
      ),
    );
  }
}

export function configArguments({ sshConfig }: Pick<LoginSpec, 'sshConfig'>): string[] {
  return sshConfig ? ['-F', sshConfig] : [];
}

export function optionArguments(options: readonly string[]): string[] {
  return options.flatMap((option) => ['-o', option]);
}

async function resolveOne(destination: string, options: string[]): Promise<SshConfig> {
  if (!which('ssh'))
    throw new HawserError(
      'ssh is not on PATH, and hawser reads ssh_config with it; install the OpenSSH client',
      'host-setup',
    );
  const { ok, stdout, stderr } = await run('ssh', ['-G', '-T', ...options, ...destinationArguments(destination)], {
    timeoutMs: LOGIN_MATCH_MS,
  });
  if (!ok)
    throw new HawserError(
      `ssh cannot read its configuration for ${destination}: ${stderr.trim().split('\n')[0] ?? lastLine(stdout)}`,
      'host-setup',
    );
  return new SshConfig(stdout, destination);
}

/** The machines to log in to, from the first jump host to the destination. As in ssh, -o applies to the last only. */
export async function resolveRoute(
  spec: Pick<LoginSpec, 'destination' | 'sshOptions' | 'sshConfig'>,
): Promise<SshConfig[]> {
  const route = [await resolveOne(spec.destination, [...configArguments(spec), ...optionArguments(spec.sshOptions)])];
  for (let jumps = route[0]?.list('proxyjump') ?? []; jumps.length > 0; jumps = route[0]?.list('proxyjump') ?? []) {
    if (route.length > MAX_JUMPS)
      throw new HawserError(`the ProxyJump lines for ${spec.destination} form a loop`, 'host-setup');
    const earlier = jumps.length > 1 ? ['-J', jumps.slice(0, -1).join(',')] : [];
    route.unshift(await resolveOne(jumps.at(-1) ?? '', [...configArguments(spec), ...earlier]));
  }
  return route;
}
