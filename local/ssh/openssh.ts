// The system's ssh as a transport. Every shell is a login of its own, and all channels ride the one shell.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { within } from '../../src/clock';
import { ownCommand } from '../../src/daemon/own-command';
import { lastLine } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';
import { remove, writeWhole } from '../../src/state/files';
import { randomId } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import { quoteAll } from '../../src/text/quote';
import { nextEvent } from '../../src/wire/frames';
import { configArguments, optionArguments, type SshConfig } from './config';
import { type Attempt, type Connection, SHELL_COMMAND, type Shell } from './connection';
import { destinationArguments, type LoginSpec } from './destination';
import type { Variables } from './sent-variables';
import { ChildStream } from './wires';

const LOGIN_MS = 60_000;
/** A living ControlMaster answers within a round trip or two. One left dead by sleep never does. */
const MASTER_MS = 1500;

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
const NEWER_OPTIONS = { sessiontype: 'default', stdinnull: 'no', forkafterauthentication: 'no' };

export function hasControlMaster(config: SshConfig): boolean {
  const path = config.get('controlpath');
  return path !== undefined && existsSync(config.path(path));
}

/** A ProxyCommand that leads through the SOCKS proxy and then each jump host to the machine after them. */
function proxyCommand(jumps: readonly SshConfig[], spec: LoginSpec): string {
  const escaped = (command: string): string => command.replaceAll('%', '%%');
  const last = jumps.at(-1);
  if (!last) return `${escaped(ownCommand('proxy-command'))} %h %p`;
  const inner = ['ssh', ...configArguments(spec), '-o', `ProxyCommand=${proxyCommand(jumps.slice(0, -1), spec)}`];
  return `${escaped(quoteAll(inner))} -W '[%h]:%p' ${escaped(quoteAll(destinationArguments(last.destination)))}`;
}

export function opensshArguments(
  route: readonly SshConfig[],
  spec: LoginSpec,
  extra: string[] = [],
  command = SHELL_COMMAND,
): string[] {
  const config = route.at(-1);
  const options = [
    ...extra,
    ...FIXED_OPTIONS,
    ...Object.entries(NEWER_OPTIONS).flatMap(([key, usual]) =>
      (config?.all(key)[0] ?? usual) === usual ? [] : [`${key}=${usual}`],
    ),
    // With "no", ssh would go on even to a host whose key has changed.
    ...(config?.get('stricthostkeychecking') === 'false' ? ['StrictHostKeyChecking=accept-new'] : []),
    ...(spec.socksProxy && !route[0]?.get('proxycommand')
      ? [`ProxyCommand=${proxyCommand(route.slice(0, -1), spec)}`]
      : []),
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

function failureOf(stderr: string, host: string): HawserError {
  const detail = lastLine(stderr) || 'ssh ended without a word';
  if (/HOST IDENTIFICATION HAS CHANGED/.test(stderr)) {
    return new HawserError(
      `the host key of ${host} has changed. Someone may be intercepting the connection; run ssh to it for the details`,
      'host-key',
    );
  }
  if (/Host key verification failed|revoked/i.test(stderr)) {
    return new HawserError(
      `the host key of ${host} is ${/revoked/i.test(stderr) ? 'revoked' : 'not known, or was not accepted'}; run ssh to it for the details`,
      'host-key',
    );
  }
  const refusal = /^.*(Permission denied|Too many authentication failures|Authentication failed).*$/m
    .exec(stderr)?.[0]
    .trim();
  return refusal
    ? new HawserError(`${refusal} Check your keys, or try ssh -v`, 'login')
    : new HawserError(`cannot reach ${host}: ${detail}`, 'unreachable');
}

function controlPathOption(path: string): string {
  return `ControlPath="${path.replaceAll('%', '%%').replace(/["\\]/g, '\\$&')}"`;
}

export class OpensshConnection implements Connection {
  readonly transport = 'openssh';
  readonly reusable = false;
  private child: ChildStream | undefined;
  /** Unless it rides the user's ControlMaster, the login is a master itself, so that `exec` can open channels on it. */
  private ownMaster: string | undefined;

  constructor(
    private readonly route: readonly SshConfig[],
    private readonly spec: LoginSpec,
    private readonly places: Places,
    private readonly tunnelSocket: string,
  ) {}

  get bytesHeard(): number {
    return this.child?.bytesRead ?? 0;
  }

  async shell(attempt: Attempt): Promise<Shell> {
    attempt.signal.addEventListener('abort', () => this.close());
    attempt.expect('ssh', LOGIN_MS);
    const timeout = `ConnectTimeout=${Math.ceil(attempt.reachMs / 1000)}`;
    const config = this.route.at(-1);
    const shared = config !== undefined && hasControlMaster(config);
    let child = this.start([timeout, ...(shared ? [] : this.becomeMaster())], attempt);
    const speaks = (): Promise<true> => nextEvent(child, 'readable').then(() => true);
    if (shared && !(await within(MASTER_MS, speaks()))) {
      attempt.signal.throwIfAborted();
      child.destroy();
      attempt.tell({ kind: 'step', text: 'the ControlMaster does not answer; logging in without it' });
      child = this.start([timeout, ...this.becomeMaster()], attempt);
    }
    await speaks();
    attempt.reached();
    const failure = async (): Promise<Error | undefined> => {
      if ((await child.ending()) === 255) return failureOf(child.stderr, config?.host ?? '');
      return child.stderr.trim() ? new HawserError(lastLine(child.stderr), 'shell') : undefined;
    };
    return { stream: child, failure };
  }

  async exec(command: string, config: SshConfig, callerEnv: Variables): Promise<Shell> {
    const master = this.ownMaster ?? config.path(config.get('controlpath') ?? '');
    // When a master refuses a channel, ssh goes on to log in by itself. The proxy command stops that.
    const options = [controlPathOption(master), 'ProxyCommand=false', 'BatchMode=yes'];
    const child = new ChildStream('ssh', opensshArguments(this.route, this.spec, options, command), callerEnv);
    const failure = async (): Promise<Error | undefined> =>
      (await child.ending()) === 255
        ? new HawserError('the SSH server refuses another channel', 'unreachable')
        : new HawserError(lastLine(child.stderr), 'shell');
    return { stream: child, failure };
  }

  close(): void {
    this.child?.destroy();
    if (this.ownMaster) remove(this.ownMaster);
  }

  private becomeMaster(): string[] {
    // ssh first binds a name that is 17 bytes longer, so this one is short.
    this.ownMaster = this.places.socket(`m${randomId(3)}.sock`);
    return ['ControlMaster=yes', 'ControlPersist=no', controlPathOption(this.ownMaster)];
  }

  private start(options: string[], attempt: Attempt): ChildStream {
    // ssh has no terminal here, so it puts its questions through this program, which brings them to the tunnel.
    const askpass = join(this.places.subdirectory('bin'), 'hawser-askpass');
    writeWhole(askpass, `#!/bin/sh\nexec ${ownCommand('askpass', '--')} "$@"\n`, 0o700);
    this.child = new ChildStream('ssh', opensshArguments(this.route, this.spec, options), {
      DISPLAY: ':0',
      ...process.env,
      SSH_AUTH_SOCK: attempt.agent,
      SSH_ASKPASS: askpass,
      SSH_ASKPASS_REQUIRE: 'force',
      HAWSER_TUNNEL: this.tunnelSocket,
      HAWSER_SOCKS_PROXY: this.spec.socksProxy,
    });
    this.child.write('echo\n');
    return this.child;
  }
}
