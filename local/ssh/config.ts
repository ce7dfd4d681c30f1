import { existsSync, statSync } from 'node:fs';
import { homedir, hostname, userInfo } from 'node:os';
import { crypto } from '../../src/crypto';
import { attempt } from '../../src/errors';
import { readText } from '../../src/state/files';
import { destinationArguments } from './destination';

/** OpenSSH takes the home from the password database, whatever $HOME says. */
function sshHome(): string {
  return attempt(() => userInfo().homedir) ?? homedir();
}

function isFile(path: string): boolean {
  return attempt(() => statSync(path).isFile()) === true;
}

/** A file that ssh_config names. A device or a pipe in its place would never end, and counts as missing. */
export function readNamedFile(path: string): string | undefined {
  return isFile(path) ? readText(path) : undefined;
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
      this.values.set(key.toLowerCase(), [...this.all(key.toLowerCase()), value]);
  }

  get keywords(): string[] {
    return [...this.values.keys()];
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

  get connectTimeoutMs(): number | undefined {
    return Number(this.get('connecttimeout')) * 1000 || undefined;
  }

  /** Tells this account from those on other machines, which may share its name and ask the same questions. */
  get account(): string {
    return `${this.user}@${this.host} port ${this.port}`;
  }

  /** Fills in the tokens that `ssh -G` leaves as they are. */
  expand(text: string): string {
    const original = destinationArguments(this.destination).at(-1)?.replace(/^.*@/, '') ?? '';
    const tokens: Record<string, () => string | number | undefined> = {
      '%': () => '%',
      C: () => crypto().createHash('sha1').update(`${hostname()}${this.host}${this.port}${this.user}`).digest('hex'),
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

  /** `ssh -G` joins these with spaces, so a space is part of a path only where that leads somewhere. */
  knownHostsFiles(key: 'userknownhostsfile' | 'globalknownhostsfile'): string[] {
    const isWhole = (part: string): boolean =>
      existsSync(part) || (part.startsWith('/') && !part.split(' ').some((word) => isFile(word)));
    return (this.get(key)?.split(/ (?=[/~%])/) ?? [])
      .flatMap((part) => (isWhole(part) ? [part] : part.split(' ')))
      .map((file) => this.path(file));
  }

  /** The socket that the value of IdentityAgent or ForwardAgent names. */
  agentSocket(value: string): string | undefined {
    return (/^\$\w+$/.test(value) ? process.env[value.slice(1)] : this.path(value)) || undefined;
  }

  /** The agent that a login uses. Without IdentityAgent it is `usual`. */
  agent(usual: string | undefined): string | undefined {
    const [named] = this.all('identityagent');
    if (named === undefined || named === 'SSH_AUTH_SOCK') return usual;
    return named === 'none' ? undefined : this.agentSocket(named);
  }
}
