// The laptop does not trust the host. Whatever a host asks for is decided, rate-limited and logged here.
import { now } from '../../src/clock';
import type { Settings } from '../../src/config/keys';
import { attempt, HawserError } from '../../src/errors';
import {
  type Destination,
  describeEndpoint,
  describeForward,
  type Endpoint,
  type Forward,
  isLoopback,
  parseEndpoint,
  parseForward,
} from '../../src/forward/spec';
import type { Log } from '../../src/state/log';
import { formatBytes } from '../../src/text/units';
import { MAX_CLIPBOARD_BYTES, MAX_URL_CHARACTERS } from '../../src/wire/laptop';
import { AgentMessage, isBindMessage } from '../ssh/agent-protocol';
import { isPublic, isWithin } from './addresses';

export type Request =
  | { kind: 'agent' }
  | { kind: 'agent-message'; message: Buffer }
  | { kind: 'open'; url: string }
  | { kind: 'oauth'; port: number }
  | { kind: 'notice' }
  /** `byTerminal` is a write in the session's output, such as OSC 52. Its size is the terminal's business. */
  | { kind: 'copy'; bytes: number; byTerminal?: boolean }
  | { kind: 'forward'; forward: Forward }
  | { kind: 'lookup'; destination: Destination }
  /** `address` is what the name resolved to and what will be dialled. `allowed` and `own` are address ranges. */
  | { kind: 'proxy'; destination: Destination; address: string; allowed: string[]; own: string[] };

export type Permissions = Pick<
  Settings,
  'forwardAgent' | 'forwardOpen' | 'forwardClipboard' | 'forwardPorts' | 'oauthRedirect' | 'allowRemoteForward'
> & { proxy: boolean };

export type Verdict = 'allow' | 'ask' | { refuse: string };

/** So many at once, and then so many a second. */
export const RATES: Record<Request['kind'], [burst: number, perSecond: number]> = {
  agent: [500, 100],
  'agent-message': [1000, 200],
  open: [10, 0.2],
  oauth: [10, 0.2],
  notice: [4, 0.5],
  copy: [30, 2],
  forward: [30, 1],
  lookup: [2000, 500],
  proxy: [8000, 2000],
};
const LOG_RATE: [number, number] = [200, 5];

function unless(allowed: boolean, refuse: string): Verdict {
  return allowed ? 'allow' : { refuse };
}

function isHarmless(message: Buffer): boolean {
  return isBindMessage(message) || message[0] === AgentMessage.listKeys || message[0] === AgentMessage.sign;
}

function isWebAddress(url: string): boolean {
  return url.length <= MAX_URL_CHARACTERS && /^https?:\/\/[^\x00-\x1f\x7f-\x9f]+$/i.test(url) && URL.canParse(url);
}

function canonical(endpoint: Endpoint): string {
  return describeEndpoint(
    'port' in endpoint && isLoopback(endpoint) ? { port: endpoint.port } : endpoint,
  ).toLowerCase();
}

function judgeForward({ side, listen, target }: Forward, rules: Permissions): Verdict {
  if (!rules.forwardPorts) return { refuse: 'forwards from sessions are turned off' };
  if (side === 'local')
    return unless(
      isLoopback(listen),
      'a session may have the laptop listen only on a loopback port; run hawser lf on the laptop',
    );
  const listed = rules.allowRemoteForward.some((entry) => {
    const allowed = parseEndpoint(entry) ?? parseForward('remote', entry).target;
    return 'path' in allowed
      ? 'path' in target && target.path === allowed.path
      : canonical(allowed) === canonical(target);
  });
  return listed && ('path' in listen || isLoopback(listen)) ? 'allow' : 'ask';
}

export function judge(request: Request, rules: Permissions): Verdict {
  switch (request.kind) {
    case 'agent':
      return unless(rules.forwardAgent, 'agent forwarding is turned off');
    case 'agent-message':
      return unless(rules.forwardAgent && isHarmless(request.message), 'a session may only list keys and sign');
    case 'open':
      return rules.forwardOpen
        ? unless(isWebAddress(request.url), 'only http and https URLs are opened')
        : { refuse: 'opening URLs is turned off' };
    case 'oauth':
      return unless(rules.forwardOpen && rules.oauthRedirect, 'tunnelling redirects is turned off');
    case 'notice':
      return 'allow';
    case 'copy':
      return rules.forwardClipboard
        ? unless(
            request.byTerminal || request.bytes <= MAX_CLIPBOARD_BYTES,
            `the clipboard limit is ${formatBytes(MAX_CLIPBOARD_BYTES)}`,
          )
        : { refuse: 'the clipboard is turned off' };
    case 'forward':
      return judgeForward(request.forward, rules);
    case 'lookup':
      return unless(rules.proxy, 'this client gives no internet; attach with hawser airgap');
    case 'proxy': {
      const { address, allowed, own, destination } = request;
      const open = (isPublic(address) && !isWithin(address, own)) || isWithin(address, allowed);
      return unless(
        rules.proxy && open,
        `${address} is not a public address; add --allow ${describeEndpoint(destination)}`,
      );
    }
  }
}

/** A request as the log shows it. Paths and queries of URLs often hold secrets, so only the origin is kept. */
function describe(request: Request): string {
  switch (request.kind) {
    case 'agent':
      return 'the agent';
    case 'agent-message':
      return `agent message ${request.message[0]}`;
    case 'open':
      return `opening ${attempt(() => new URL(request.url).origin) ?? 'a malformed URL'}`;
    case 'oauth':
      return `a redirect to port ${request.port}`;
    case 'notice':
      return 'showing a notice';
    case 'copy':
      return `copying ${request.bytes} bytes${request.byTerminal ? ' through the terminal' : ''}`;
    case 'forward':
      return describeForward(request.forward, 'host');
    case 'lookup':
      return `the internet for ${describeEndpoint(request.destination)}`;
    case 'proxy':
      return `a connection to ${describeEndpoint(request.destination)} at ${request.address}`;
  }
}

export class TokenBucket {
  private tokens: number;
  private at: number | undefined;

  constructor(
    private readonly burst: number,
    private readonly perSecond: number,
  ) {
    this.tokens = burst;
  }

  take(time: number): boolean {
    this.tokens = Math.min(this.burst, this.tokens + ((time - (this.at ?? time)) * this.perSecond) / 1000);
    this.at = time;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}

export class Policy {
  private readonly buckets = new Map<string, TokenBucket>();

  constructor(
    private readonly rules: Permissions,
    private readonly who: string,
    private readonly log: Log,
  ) {}

  /** Rejects with `refused` unless the request may go ahead. `ask` is how the user approves one that needs it. */
  async admit(request: Request, ask?: (description: string) => Promise<boolean>): Promise<void> {
    let verdict = this.decide(request);
    if (verdict === 'ask')
      verdict = unless(
        (await ask?.(describe(request))) === true,
        'it was not approved with ~Y, nor is it in allow-remote-forward',
      );
    const refusal = this.record(request, verdict);
    if (refusal) throw new HawserError(`the laptop refused: ${refusal}`, 'refused');
  }

  /** Decides at once a request that nobody is asked about. Returns why it may not go ahead, if so. */
  refusalOf(request: Request & { kind: 'copy' | 'notice' }): string | undefined {
    return this.record(request, this.decide(request));
  }

  private decide(request: Request): Verdict {
    return this.spend(request.kind, RATES[request.kind])
      ? judge(request, this.rules)
      : { refuse: 'too many such requests; wait a moment' };
  }

  /** Logs a verdict, and returns the reason if it is a refusal. */
  private record(request: Request, verdict: Verdict): string | undefined {
    const routine = verdict === 'allow' && (request.kind === 'lookup' || request.kind === 'agent');
    // A flood of requests must not push everything else out of the log.
    if (!routine && this.spend('log', LOG_RATE)) {
      this.log.info(
        `${this.who} asked for ${describe(request)}: ${typeof verdict === 'string' ? 'allowed' : `refused, ${verdict.refuse}`}`,
      );
    }
    return typeof verdict === 'string' ? undefined : verdict.refuse;
  }

  private spend(name: string, rate: [number, number]): boolean {
    const bucket = this.buckets.get(name) ?? new TokenBucket(...rate);
    this.buckets.set(name, bucket);
    return bucket.take(now());
  }
}
