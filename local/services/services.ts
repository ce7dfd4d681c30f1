import { sleep } from '../../src/clock';
import type { Settings } from '../../src/config/keys';
import { causeOf, codeOf, HawserError, ignore } from '../../src/errors';
import { Forwarder } from '../../src/forward/forwarder';
import type { DialedStream } from '../../src/stream/dialer';
import { closed, splice } from '../../src/stream/splice';
import { CallFrame, type Route, route, streamRoute } from '../../src/wire/calls';
import { readAnnounced, serveHost } from '../../src/wire/host-requests';
import { jsonFrame } from '../../src/wire/json';
import * as keeper from '../../src/wire/keeper';
import * as laptop from '../../src/wire/laptop';
import { keeperSocketName } from '../../src/wire/session';
import type { Host } from '../core/host';
import { type Laptop, standingForwards } from '../core/laptop';
import { parseAllowance } from './addresses';
import { agentRoute } from './agent';
import { AutoPorts } from './auto-ports';
import { copyToClipboard, openInBrowser } from './desktop';
import { dialForSession } from './internet';
import { LentAgent } from './lent-agent';
import { Redirects, redirectPorts } from './oauth';
import type { Policy } from './policy';

/** What a session may have sent ahead on all its channels. Uploads through the proxy wait here for the internet. */
const MAX_UNREAD_BYTES = { usual: 16 * 1024 * 1024, proxy: 512 * 1024 * 1024 };

export interface Served {
  id: string;
  client: string;
  proxyAllow: string[] | undefined;
}

export interface User {
  notify(text: string): void;
  approve(text: string, withdrawn: AbortSignal): Promise<boolean>;
  toTerminal(sequence: string): void;
}

/** What an attached client does for its session: agent, browser, clipboard, ports and internet. */
export class Services {
  private readonly settings: Settings;
  private readonly forwarder: Forwarder;
  private readonly redirects: Redirects;
  private readonly agent: LentAgent;
  private readonly autoPorts: AutoPorts;
  private stream: DialedStream | undefined;
  private stopped = false;

  constructor(
    machine: Laptop,
    private readonly host: Host,
    private readonly session: Served,
    private readonly user: User,
    private readonly policy: Policy,
  ) {
    const settings = machine.settings(host.name);
    this.settings = settings;
    this.agent = new LentAgent(machine, host);
    this.forwarder = new Forwarder(host);
    this.autoPorts = new AutoPorts(host, this.forwarder, policy, settings.ignorePorts, (text) => user.notify(text));
    this.redirects = new Redirects(
      this.forwarder,
      settings.oauthTimeout * 1000,
      settings.oauthTunnelIdleTimeout * 1000,
    );
  }

  get forwards(): string[] {
    return this.forwarder.descriptions;
  }

  async lendsAgent(): Promise<boolean> {
    return 'socket' in (await this.agent.loan);
  }

  start(): void {
    void this.keepServing();
    if (this.settings.autoPorts && !this.host.dialer.sharesPorts) void this.autoPorts.follow(this.session.id);
    void this.agent.announcement().then((text) => text && this.user.notify(text));
    this.host.dialer.addStandingForwards(standingForwards(this.settings)).then((problems) => {
      for (const problem of problems) this.user.notify(problem);
    }, ignore);
  }

  async close(): Promise<void> {
    this.stopped = true;
    this.autoPorts.close();
    this.redirects.close();
    await Promise.race([Promise.all([this.stream?.close(0), this.forwarder.close()]), sleep(300)]);
  }

  private async keepServing(): Promise<void> {
    const { id, client } = this.session;
    const routes = [agentRoute(this.agent, this.policy), ...this.desktopRoutes(), ...this.networkRoutes()];
    while (!this.stopped) {
      try {
        const [stream] = await this.host.stream(keeper.services, {
          socket: keeperSocketName(id),
          args: (opening) => ({ ...opening, client }),
        });
        this.stream = stream;
        if (this.stopped) stream.destroy();
        serveHost(stream, routes, this.session.proxyAllow ? MAX_UNREAD_BYTES.proxy : MAX_UNREAD_BYTES.usual);
        await closed(stream);
      } catch (error) {
        if (codeOf(error) === 'unsupported')
          return this.user.notify("this session's keeper is too old to bring the laptop's tools along");
      }
      await sleep(500);
    }
  }

  private desktopRoutes(): Route[] {
    return [
      route(laptop.open, async ({ url }, { signal }) => {
        await this.policy.admit({ kind: 'open', url });
        // A signed-in user is redirected at once, so the laptop listens before the browser starts.
        const warnings = await this.tunnelRedirects(url);
        // A request that sat out an outage, and whose command has given up, is not opened hours later.
        await new Promise(setImmediate);
        if (!signal.aborted) await openInBrowser(url);
        return { warnings };
      }),
      streamRoute(laptop.copy, async ({ bytes }, accept) => {
        await this.policy.admit({ kind: 'copy', bytes });
        const channel = accept({});
        const text = await readAnnounced(channel, bytes);
        const error = text && (await copyToClipboard(text, this.user.toTerminal).then(ignore, causeOf));
        channel.end(jsonFrame(CallFrame.reply, { error }), () => channel.destroy());
      }),
    ];
  }

  private async tunnelRedirects(url: string): Promise<string[]> {
    const warnings: string[] = [];
    for (const port of this.host.dialer.sharesPorts ? [] : redirectPorts(url)) {
      try {
        await this.policy.admit({ kind: 'oauth', port });
        if (!this.autoPorts.mirrors(port)) await this.redirects.open(port);
      } catch (error) {
        if (codeOf(error) === 'refused') continue;
        const cause = codeOf(error) === 'exists' ? `port ${port} is already in use on the laptop` : causeOf(error);
        warnings.push(`the login's redirect cannot reach the host: ${cause}`);
      }
    }
    for (const warning of warnings) this.user.notify(warning);
    return warnings;
  }

  private networkRoutes(): Route[] {
    return [
      streamRoute(laptop.forward, async (forward, accept, { signal, tell }) => {
        await this.policy.admit({ kind: 'forward', forward }, (description) => {
          tell({ kind: 'approval' });
          return this.user.approve(description, signal);
        });
        // Clients of "localhost" try either family, so the port must be free in both.
        const listen =
          forward.side === 'local' && 'port' in forward.listen ? { port: forward.listen.port } : forward.listen;
        const { description, close } = await this.forwarder.add({ ...forward, listen }).catch((error) => {
          throw new HawserError(forward.side === 'local' ? `on the laptop: ${causeOf(error)}` : causeOf(error));
        });
        this.user.notify(`the session started ${description}`);
        const channel = accept({ description }).resume();
        await closed(channel.once('end', () => channel.destroy()));
        close();
      }),
      streamRoute(laptop.proxy, async (destination, accept) => {
        const socksProxy = this.settings.socksProxy ?? this.host.dialer.login?.socksProxy;
        const socket = await dialForSession(
          destination,
          (this.session.proxyAllow ?? []).map(parseAllowance),
          socksProxy,
          this.policy,
        );
        splice(accept({}), socket);
      }),
    ];
  }
}
