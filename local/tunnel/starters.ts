// Runs starters on new channels of the tunnel's login, and logs in again when the host says that it is stale.
import type { Duplex } from 'node:stream';
import { backoffMs, deferred, now, sleep } from '../../src/clock';
import { codeOf, HawserError } from '../../src/errors';
import { randomId, shortName } from '../../src/state/ids';
import { isTerminalName } from '../../src/state/terminfo';
import { closed } from '../../src/stream/splice';
import { quoteForAnyShell } from '../../src/text/quote';
import { call, callOnce, type Route, route } from '../../src/wire/calls';
import {
  MAX_STANDBYS,
  runStarter,
  STARTER_SAYS,
  type StarterOrders,
  starterWords,
  takeStandby,
} from '../../src/wire/login';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import type { SshConfig } from '../ssh/config';
import { hasControlMaster } from '../ssh/needs';
import { resolveRoute } from '../ssh/route';
import { sentVariables, setVariables, type Variables } from '../ssh/sent-variables';
import type { Carrier } from './carrier';
import type { Link } from './link';
import type { Nodes } from './nodes';
import type { TunnelSpec } from './protocol';
import { lendLogin } from './starter-call';

/** How long a refused channel is asked for again. Those that MaxSessions allows may all be reading .bashrc. */
const REFUSAL_MS = 30_000;

const OUTDATED =
  'the changed SetEnv or SendEnv needs a new login; run hawser disconnect for this host, and start again';

function sendings(config: SshConfig | undefined): string {
  return JSON.stringify([config?.all('setenv'), config?.all('sendenv')]);
}

/** The words of the starter's line, whatever rc files print around it. Undefined if it ends without one. */
function lineFrom(stream: Duplex, ticket: string): Promise<string[] | undefined> {
  const line = deferred<string[] | undefined>();
  const marked = new RegExp(`\\n${ticket} (.*)\\n`);
  let text = '';
  stream.on('data', (chunk: Buffer) => {
    text = text.slice(-200) + chunk.toString('latin1');
    const found = marked.exec(text);
    if (found) line.resolve(found[1]?.split(' '));
  });
  stream.once('end', () => line.resolve(undefined)).end();
  void closed(stream).then(() => line.resolve(undefined));
  return line.promise;
}

export class Starters {
  private readonly id = randomId(8);
  /** The latest that couriers were started under. */
  private loginKeys: string[] = [];
  /** Channels on which a starter is at work. */
  private busy = 0;
  private renewal: Promise<boolean> | undefined;
  /** The difference that the login was renewed for, for as long as starters still find it. */
  private renewedFor: string | undefined;
  /** The last change that a login could not be renewed for. */
  private stuck: { carrier: Carrier; key: string } | undefined;

  constructor(
    private readonly link: Link,
    private readonly nodes: Nodes,
    private readonly spec: TunnelSpec,
    private readonly configAtLogin: () => SshConfig | undefined,
  ) {}

  route(): Route {
    return route(lendLogin, ({ ticket, env, forCourier }) =>
      this.run(ticket, env, forCourier).then((warning) => ({ warning })),
    );
  }

  /**
   * Resolves when the supervisor has the starter, perhaps with a warning, or when the caller's connection has gone
   * and it will call again.
   */
  async run(ticket: string, callerEnv: Variables, forCourier = false): Promise<string | undefined> {
    const { carrier } = this.link;
    const script = carrier?.identity.starter;
    // An older supervisor starts everything itself.
    if (!carrier || script === undefined) return undefined;
    // Read now, as ssh would, so that a changed SetEnv counts.
    const config = (await resolveRoute(this.spec, { env: callerEnv })).at(-1);
    const term = config && setVariables(config).TERM;
    // A ControlMaster sends what its own config said.
    const outdated = carrier.connection.transport === 'openssh' && sendings(config) !== sendings(this.configAtLogin());
    const warning = outdated && !(await this.renew(undefined)) ? OUTDATED : undefined;
    const sent = forCourier && config ? sentVariables(config, callerEnv) : undefined;
    const loginKey = sent && shortName(JSON.stringify([this.id, carrier.loggedInAt, sent]));
    if (loginKey && (await this.tookStandby(carrier, ticket, loginKey))) return warning;
    while (config && this.link.carrier === carrier) {
      const orders: StarterOrders = {
        ticket,
        ageMs: Math.round(Date.now() - carrier.loggedInAt),
        warnOf: this.stuck?.carrier === carrier ? this.stuck.key : undefined,
        overlook: this.renewedFor,
        term: term && isTerminalName(term) ? term : undefined,
        loginKey,
        node: carrier.remembered ? carrier.identity.node : undefined,
      };
      const [outcome, key = ''] = await this.start(carrier, [script, ...starterWords(orders)], config, callerEnv);
      if (this.link.carrier !== carrier) break;
      if (outcome === STARTER_SAYS.astray) this.nodes.leave(carrier);
      if (key !== this.renewedFor) this.renewedFor = undefined;
      if (outcome !== STARTER_SAYS.stale) break;
      // Another login would ride the user's own ControlMaster, and be as stale as this one.
      if ((await hasControlMaster(config)) || !(await this.renew(key))) this.stuck = { carrier, key };
    }
    return warning;
  }

  private async tookStandby(carrier: Carrier, ticket: string, loginKey: string): Promise<boolean> {
    const request = { ticket, loginKey, ageMs: Date.now() - carrier.loggedInAt };
    const taken = carrier
      .open(SUPERVISOR_SOCKET)
      .then((channel) => callOnce(channel, takeStandby, request))
      .then(
        (reply) => reply.taken,
        () => false,
      );
    // Under a new key there can be none yet, and the call only has the supervisor keep the next.
    if (this.loginKeys.includes(loginKey)) return taken;
    this.loginKeys = [...this.loginKeys.slice(1 - MAX_STANDBYS), loginKey];
    return false;
  }

  private renew(key: string | undefined): Promise<boolean> {
    this.renewal ??= this.link.renew().then((renewed) => {
      this.renewal = undefined;
      if (renewed) this.renewedFor = key ?? this.renewedFor;
      return renewed;
    });
    return this.renewal;
  }

  private async start(carrier: Carrier, words: string[], config: SshConfig, callerEnv: Variables): Promise<string[]> {
    const [, ticket = ''] = words;
    // With `exit` to follow, the user's shell stays, and the starter can see the environment that it was given.
    const command = `/bin/sh ${words.map(quoteForAnyShell).join(' ')}; exit`;
    let failure: unknown;
    for (let refusals = 0, since = now(); this.link.carrier === carrier; await sleep(backoffMs(refusals++, 20, 500))) {
      try {
        const shell = await carrier.connection.exec(command, config, callerEnv);
        const said = await lineFrom(shell.stream, ticket);
        if (said) {
          this.busy++;
          void closed(shell.stream).then(() => this.busy--);
          return said;
        }
        throw (await shell.failure()) ?? new HawserError('the shell ended without running it', 'shell');
      } catch (error) {
        failure = error;
      }
      if (this.busy > 0) since = now();
      if (codeOf(failure) === 'shell' || (this.busy === 0 && !carrier.forwarding) || now() - since > REFUSAL_MS) break;
    }
    if (carrier.forwarding) throw failure;
    const stream = await carrier.open(carrier.relaySocket);
    await call(stream, runStarter, { words });
    return (await lineFrom(stream, ticket)) ?? Promise.reject(failure);
  }
}
