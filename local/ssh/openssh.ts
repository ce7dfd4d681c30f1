// The system's ssh as a transport. The login comes with one shell, and all channels ride it.

import { deferred, sleep, within } from '../../src/clock';
import { lastLine, run } from '../../src/daemon/run';
import { isListening } from '../../src/daemon/sockets';
import { codeOf, HawserError } from '../../src/errors';
import { describeEndpoint, type Endpoint } from '../../src/forward/spec';
import { remove } from '../../src/state/files';
import { randomId } from '../../src/state/ids';
import type { Places } from '../../src/state/paths';
import { nextEvent } from '../../src/wire/frames';
import type { Binding } from './agent-protocol';
import { tapAgent } from './agent-tap';
import type { Askpass } from './askpass';
import type { SshConfig } from './config';
import type { Attempt, Connection, Shell } from './connection';
import type { LoginSpec } from './destination';
import type { Refused } from './login';
import { hasControlMaster } from './needs';
import { type OptionsFor, opensshArguments, pathOption } from './openssh-arguments';
import { ProgramLog } from './program-log';
import { optionArguments } from './route';
import type { Variables } from './sent-variables';
import { sshFailure } from './ssh-failure';
import { ChildStream } from './wires';

/** A living ControlMaster gets a channel from the server within a round trip. One left dead by sleep never does. */
const MASTER_MS = 1500;
/** A master that is merely slow gets this much longer before a login beside it may ask a question, or fail. */
const SLOW_MASTER_MS = 4000;

/** What `ssh -v` says when the far side has answered. */
const PROGRESS =
  /Remote protocol version|Authentications that can continue|Server accepts key|^Authenticated |master session id/;

/** One run of ssh. */
interface Run {
  child: ChildStream;
  /** Resolves when a server has answered, through a master or not. */
  answered: Promise<true>;
  /** Resolves when the remote shell has spoken, or ssh has ended. */
  settled: Promise<true>;
  /** The control socket of a run that is a master itself. */
  ownMaster: string | undefined;
  binding?: Binding;
}

export class OpensshConnection implements Connection {
  readonly transport = 'openssh';
  readonly reusable = false;
  private readonly config: SshConfig;
  private runs: Run[] = [];
  private closed = false;

  constructor(
    private readonly route: readonly SshConfig[],
    private readonly spec: LoginSpec,
    private readonly places: Places,
    private readonly askpass: Askpass,
    /** How ssh2 fared, if it was refused first. */
    private readonly refused?: Refused,
  ) {
    const config = route.at(-1);
    if (!config) throw new HawserError('there is no host to log in to');
    this.config = config;
  }

  get bytesHeard(): number {
    return this.runs[0]?.child.bytesRead ?? 0;
  }

  get binding(): Binding | undefined {
    return this.runs[0]?.binding;
  }

  async logIn(attempt: Attempt): Promise<void> {
    attempt.signal.addEventListener('abort', () => this.close());
    const masters = await Promise.all(this.route.map(hasControlMaster));
    let chosen = await this.start(attempt, masters.at(-1) ? 'shared' : 'own', async () => {});
    if (masters.includes(true) && !(await within(MASTER_MS, Promise.race([chosen.answered, chosen.settled]))))
      chosen = await this.bypassMaster(chosen, attempt);
    for (const other of this.runs) if (other !== chosen) this.stop(other);
    this.runs = [chosen];
    await chosen.settled;
    const error = chosen.child.bytesRead === 0 ? await this.failure(chosen.child) : undefined;
    if (error && codeOf(error) !== 'shell') throw error;
  }

  async shell(): Promise<Shell> {
    const child = this.runs[0]?.child;
    if (!child) throw new HawserError('the SSH connection closed', 'lost');
    return { stream: child, failure: () => this.failure(child) };
  }

  async exec(command: string, config: SshConfig, callerEnv: Variables): Promise<Shell> {
    // When a master refuses a channel, ssh goes on to log in by itself. The proxy command stops that.
    const options = [this.masterOption(config), 'ProxyCommand=false', 'BatchMode=yes'];
    const args = opensshArguments([this.config], this.spec, () => options, command);
    const child = new ChildStream('ssh', args, callerEnv);
    const failure = async (): Promise<Error | undefined> =>
      (await child.ending()) === 255
        ? new HawserError('the SSH server refuses another channel', 'unreachable')
        : new HawserError(lastLine(child.stderr), 'shell');
    return { stream: child, failure };
  }

  async whileListening<T>(endpoint: Endpoint, look: (port: number) => Promise<T>): Promise<T> {
    const master = ['-F', '/dev/null', ...optionArguments([this.masterOption(this.config)])];
    const forward = ['-R', `${describeEndpoint(endpoint).replace(/[\\]/g, '\\$&')}:/dev/null`, 'host.invalid'];
    const { ok, stdout, stderr } = await run('ssh', [...master, '-O', 'forward', ...forward]);
    if (!ok) throw new HawserError(lastLine(stderr));
    try {
      return await look(Number(stdout));
    } finally {
      await run('ssh', [...master, '-O', 'cancel', ...forward]);
    }
  }

  close(): void {
    this.closed = true;
    for (const started of this.runs) this.stop(started);
  }

  private async failure(child: ChildStream): Promise<Error | undefined> {
    if ((await child.ending()) !== 255)
      return child.stderr.trim() ? new HawserError(lastLine(child.stderr), 'shell') : undefined;
    const error = sshFailure(child.stderr, this.config.host);
    return codeOf(error) === 'login' ? (this.refused ?? error) : error;
  }

  private stop({ child, ownMaster }: Run): void {
    child.destroy();
    if (ownMaster) remove(ownMaster);
  }

  private masterOption(config: SshConfig): string {
    return pathOption('ControlPath', this.runs[0]?.ownMaster ?? config.path(config.get('controlpath') ?? ''));
  }

  /** Logs in beside a master that has not answered, and keeps whichever gets through first. */
  private async bypassMaster(shared: Run, attempt: Attempt): Promise<Run> {
    attempt.tell({ kind: 'step', text: 'the ControlMaster does not answer; logging in beside it' });
    const grace = sleep(SLOW_MASTER_MS, attempt.signal);
    const own = await this.start(attempt, 'bypass', () => grace);
    const ownEnding = own.settled.then(() => (own.child.bytesRead > 0 ? undefined : grace));
    return Promise.race([shared.answered.then(() => shared), ownEnding.then(() => own)]);
  }

  /** Unless it rides the user's ControlMaster, the login is a master itself, so that `exec` can open channels on it. */
  private async start(
    attempt: Attempt,
    master: 'shared' | 'own' | 'bypass',
    beforeAsking: () => Promise<void>,
  ): Promise<Run> {
    const { route, config, spec, places } = this;
    // ssh first binds a name that is 17 bytes longer, so this one is short.
    const ownMaster = master === 'shared' ? undefined : places.socket(`m${randomId(3)}.sock`);
    const agent = config.agent(attempt.agent);
    const onBinding = (binding: Binding): unknown => Object.assign(started, { binding });
    const tap =
      ownMaster && agent && (await isListening(agent))
        ? await tapAgent(places.socket(`a${randomId(3)}.sock`), agent, attempt, onBinding)
        : undefined;
    const optionsFor: OptionsFor = (hop) => [
      ...(hop === this.refused?.keysSpentAt ? ['PubkeyAuthentication=no'] : []),
      ...(hop !== config && master === 'bypass' ? ['ControlPath=none'] : []),
      // The attempt keeps this time instead, because ssh's own clock runs on while a jump host asks a question.
      ...(hop === config ? ['ConnectTimeout=0'] : []),
      ...(hop === config && ownMaster
        ? ['ControlMaster=yes', 'ControlPersist=no', pathOption('ControlPath', ownMaster)]
        : []),
      ...(hop === config && tap ? [pathOption('IdentityAgent', tap.path)] : []),
    ];
    const { log, answered, account } = this.follow(attempt);
    const before = (): Promise<void> => beforeAsking().then(() => log.flush());
    const env = {
      ...this.askpass.environment(config, attempt, { account, before }),
      HAWSER_SOCKS_PROXY: spec.socksProxy,
    };
    const child = new ChildStream('ssh', ['-v', ...opensshArguments(route, spec, optionsFor)], env, log);
    child.write('echo\n');
    const settled = nextEvent(child, 'readable').then(() => true as const);
    const started: Run = { child, answered, settled, ownMaster };
    void settled.then(() => tap?.close());
    this.runs.push(started);
    if (this.closed) this.close();
    return started;
  }

  /** Tells the attempt how far ssh has come, from what `-v` makes it say. */
  private follow(attempt: Attempt): { log: ProgramLog; answered: Promise<true>; account(): string } {
    const { config } = this;
    const [first = config] = this.route;
    const answered = deferred<true>();
    const byCommand = first.get('proxycommand') !== undefined;
    let account = 'ProxyCommand';
    let inShell = false;
    attempt.connecting(byCommand ? `the ProxyCommand for ${first.host}` : `${first.host} port ${first.port}`, {
      limitMs: first.connectTimeoutMs ?? config.connectTimeoutMs,
      byCommand,
    });
    const onVerbose = (line: string): void => {
      const [, host, port, user] = /^debug1: Authenticating to (.*):(\d+) as '(.*)'$/.exec(line) ?? [];
      if (host) account = `${user}@${host} port ${port}`;
      if (line.includes('Next authentication method: keyboard-interactive')) attempt.mayBeAttended();
      if (line.startsWith('debug1: Connection established')) attempt.connected();
      if (line.includes('channel_connect_stdio_fwd'))
        attempt.connecting(config.host, { limitMs: config.connectTimeoutMs });
      inShell ||= /Sending command: |mux_client_request_session: master session id/.test(line);
      if (!PROGRESS.test(line)) return;
      answered.resolve(true);
      attempt.expect(`the login to ${config.host}`);
    };
    // What the rc files of the remote shell print is not for the user.
    const log = new ProgramLog((line, fromSsh) => (fromSsh || !inShell) && attempt.show(line), onVerbose);
    return { log, answered: answered.promise, account: () => account };
  }
}
