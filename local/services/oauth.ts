import type { Socket } from 'node:net';
import { after } from '../../src/clock';
import { attempt, ignore } from '../../src/errors';
import type { ActiveForward, Forwarder } from '../../src/forward/forwarder';

const MAX_NESTING = 5;
const REDIRECT =
  /redirect[_-]?ur[il]["']?[=:]["']?https?:\/\/(?:localhost|127\.0\.0\.1|\[::1\])(?::(\d{1,5}))?(?=$|[/?#&"'\s])/gi;
const MAX_PORTS = 2;

/** The loopback ports that a login URL redirects to, however deep in other URLs the redirect is encoded. */
export function redirectPorts(url: string): number[] {
  const ports = new Set<number>();
  let text = url;
  for (let depth = 0; depth <= MAX_NESTING; depth++) {
    for (const [, port = '80'] of text.matchAll(REDIRECT)) ports.add(Number(port));
    text = text.replace(/%[0-7][\da-f]/gi, (escaped) => attempt(() => decodeURIComponent(escaped)) ?? escaped);
  }
  return [...ports].filter((port) => port > 0 && port <= 65_535).slice(0, MAX_PORTS);
}

/** One port on the laptop that leads to the same port on the host, for as long as a login needs it. */
class RedirectTunnel {
  private forward: ActiveForward | undefined;
  private connections = 0;
  private used = false;
  private cancelTimeout = ignore;
  private cancelIdle = ignore;
  readonly listening: Promise<void>;

  constructor(
    forwarder: Forwarder,
    port: number,
    private readonly idleMs: number,
    private readonly onClosed: () => void,
  ) {
    const added = forwarder.add({ side: 'local', listen: { port }, target: { port } }, (socket) => this.watch(socket));
    this.listening = added.then((forward) => {
      this.forward = forward;
    });
    this.listening.catch(() => this.close());
  }

  /** A login has begun, or begun again. */
  expect(timeoutMs: number): void {
    this.used = false;
    this.cancelIdle();
    this.cancelTimeout();
    this.cancelTimeout = after(timeoutMs, () => this.close());
  }

  close(): void {
    this.cancelIdle();
    this.cancelTimeout();
    this.forward?.close();
    this.onClosed();
  }

  /** Browsers connect ahead of need, so only a connection that carried a request starts the idle time. */
  private watch(socket: Socket): void {
    this.connections++;
    this.cancelIdle();
    socket.once('close', () => {
      this.used ||= socket.bytesRead > 0;
      if (--this.connections === 0 && this.used) this.cancelIdle = after(this.idleMs, () => this.close());
    });
  }
}

export class Redirects {
  private readonly tunnels = new Map<number, RedirectTunnel>();

  constructor(
    private readonly forwarder: Forwarder,
    private readonly timeoutMs: number,
    private readonly idleMs: number,
  ) {}

  /** Resolves once the laptop listens. */
  open(port: number): Promise<void> {
    const tunnel: RedirectTunnel =
      this.tunnels.get(port) ??
      new RedirectTunnel(
        this.forwarder,
        port,
        this.idleMs,
        () => this.tunnels.get(port) === tunnel && this.tunnels.delete(port),
      );
    this.tunnels.set(port, tunnel);
    tunnel.expect(this.timeoutMs);
    return tunnel.listening;
  }

  close(): void {
    for (const tunnel of this.tunnels.values()) tunnel.close();
  }
}
