import { resolve } from 'node:path';
import type { Settings } from '../../src/config/keys';
import { givenSetting, loadConfig, settingsFor } from '../../src/config/load';
import type { Config } from '../../src/config/parse';
import { HawserError } from '../../src/errors';
import { type Forward, parseForward } from '../../src/forward/spec';
import { Host as AnyHost } from '../../src/host/host';
import { type Presenter, SILENT } from '../../src/host/presenter';
import type { Log } from '../../src/state/log';
import { Places } from '../../src/state/paths';
import type { TunnelSpec } from '../tunnel/protocol';
import { laptopLog, readNote, runningTunnels, tunnelSocket } from '../tunnel/registry';
import type { Host, HostDialer } from './host';
import { LocalDialer } from './local-dialer';
import { ignoredLoginOption } from './login-options';
import { LOCAL, withUserAndPort } from './target';
import { TunnelDialer } from './tunnel-dialer';

/** What any command may be given. Flags that stand for config keys have the keys' names. */
export interface Flags extends Partial<Settings> {
  config?: string;
  ctlSocket?: string;
  sshConfig?: string;
  verbose?: boolean;
  /** As ssh's -l and -p. They make the host another one, with a tunnel of its own. */
  loginName?: string;
  sshPort?: number;
  /** A running tunnel that leads elsewhere than these flags would is an error, and not only worth a notice. */
  exactLogin?: boolean;
}

export function standingForwards({ localForwards, remoteForwards }: Settings): Forward[] {
  return [
    ...localForwards.map((spec) => parseForward('local', spec)),
    ...remoteForwards.map((spec) => parseForward('remote', spec)),
  ];
}

/** This machine, as one command sees it: its config, its state, and the hosts that it can reach. */
export class Laptop {
  private readonly hosts = new Map<string, Host>();
  /** What was written for a host that -l or -p has renamed. Its settings still hold. */
  private readonly aliases = new Map<string, string>();
  readonly places = new Places();

  private constructor(
    readonly flags: Flags,
    readonly config: Config,
    private readonly caller: { presenter: Presenter; signal?: AbortSignal },
  ) {}

  /** `signal` ends all that is done through this laptop's hosts. */
  static async load(flags: Flags, presenter = SILENT, signal?: AbortSignal): Promise<Laptop> {
    const config = await loadConfig(flags.config);
    for (const warning of config.warnings) presenter.show({ kind: 'notice', text: warning });
    return new Laptop(flags, config, { presenter, signal });
  }

  settings(host: string): Settings {
    const settings = settingsFor(this.config, this.aliases.get(host) ?? host, this.flags, this.destinationOf(host));
    if (settings.heartbeatTimeout <= settings.heartbeatInterval)
      throw new HawserError('in the config, heartbeat-timeout must be longer than heartbeat-interval');
    return { ...settings, logLevel: this.flags.verbose ? 'debug' : settings.logLevel };
  }

  given<Name extends keyof Settings>(name: Name, host: string): Settings[Name] | undefined {
    return givenSetting(name, this.config, this.aliases.get(host) ?? host, this.flags, this.destinationOf(host));
  }

  private destinationOf(host: string): string | undefined {
    return this.aliases.has(host) ? host : readNote(this.places, host).connected?.destination;
  }

  log(host: string): Log {
    return laptopLog(this.places, this.settings(host));
  }

  /** What a new tunnel would be started with. What `hawser connect` was given counts as flags. */
  tunnelSpec(name: string, remembered = readNote(this.places, name).connected): TunnelSpec {
    const { flags } = this;
    const settings = this.settings(name);
    const sshConfig = flags.sshConfig ?? remembered?.sshConfig ?? process.env.HAWSER_SSH_CONFIG;
    const socksProxy =
      flags.socksProxy ??
      (settings.socksProxy && !remembered?.socksProxy ? settings.socksProxy : remembered?.socksProxy);
    return {
      name,
      destination: this.aliases.has(name)
        ? name
        : (flags.destination ?? remembered?.destination ?? settings.destination ?? name),
      sshOptions: [
        ...new Set([...(flags.sshOptions ?? []), ...(remembered?.sshOptions ?? []), ...settings.sshOptions]),
      ],
      sshConfig: sshConfig === 'none' ? sshConfig : sshConfig ? resolve(sshConfig) : undefined,
      transport: flags.transport ?? remembered?.transport ?? settings.transport,
      socksProxy,
      noServerStart: flags.noServerStart ?? remembered?.noServerStart ?? settings.noServerStart,
      maxConnections: settings.maxConnections,
      heartbeat: {
        intervalMs: settings.heartbeatInterval * 1000,
        timeoutMs: Math.round(settings.heartbeatTimeout * 1000),
      },
      forwards: standingForwards(settings),
      logLevel: settings.logLevel,
      logFile: settings.logFile,
    };
  }

  tunnelPath(name: string): string {
    return this.flags.ctlSocket ? resolve(this.flags.ctlSocket) : tunnelSocket(this.places, name);
  }

  /** The name of the host that -l and -p make of this one. */
  qualify(name: string): string {
    const { loginName, sshPort } = this.flags;
    if (name === LOCAL || (loginName ?? sshPort) === undefined) return name;
    return withUserAndPort(this.tunnelSpec(name).destination, loginName, sshPort);
  }

  /** `spec` and `path` count only the first time that a name is asked for. With either, the name is taken as it is. */
  host(written: string, given?: TunnelSpec, path?: string): Host {
    const name = given || path ? written : this.qualify(written);
    const spec =
      given ?? (name === written ? undefined : { ...this.tunnelSpec(written), name, destination: name, forwards: [] });
    const host = this.hosts.get(name) ?? this.newHost(name, spec, path, !given && !path);
    if (name !== written) this.aliases.set(name, written);
    this.hosts.set(name, host);
    return host;
  }

  private newHost(name: string, spec = this.tunnelSpec(name), path?: string, byFlags = false): Host {
    const { ctlSocket } = this.flags;
    const dialer =
      name === LOCAL
        ? new LocalDialer(ctlSocket, !spec.noServerStart)
        : new TunnelDialer(
            spec,
            this.places,
            path ?? this.tunnelPath(name),
            byFlags ? this.loginCheck(name) : undefined,
          );
    return new AnyHost<HostDialer>(name, dialer, spec.heartbeat).with(this.caller);
  }

  private loginCheck(name: string): (running: TunnelSpec) => void {
    const { sshOptions = [], sshConfig, exactLogin } = this.flags;
    const asked = { sshOptions, sshConfig: sshConfig && this.tunnelSpec(name).sshConfig };
    let told = false;
    return (running) => {
      const text = told ? undefined : ignoredLoginOption(name, asked, running);
      if (text === undefined) return;
      if (exactLogin) throw new HawserError(text, 'host-setup');
      told = true;
      this.caller.presenter.show({ kind: 'notice', text });
    };
  }

  /** `local` and every host that has a tunnel. */
  async connectedHosts(): Promise<Host[]> {
    const tunnels = await runningTunnels(this.places);
    return [this.host(LOCAL), ...tunnels.map(({ name, socket }) => this.host(name, undefined, socket))];
  }
}
