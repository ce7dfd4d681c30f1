import type { Duplex } from 'node:stream';
import { after, now } from '../clock';
import { diesSoon } from '../daemon/pids';
import { HawserError, ignore } from '../errors';
import { type Route, route } from '../wire/calls';
import { abandon, type Opening } from '../wire/streams';
import { ResumableStream } from './resumable';

/** How long a stream waits for its laptop to come back. */
const PARKED_MS = 7 * 86_400_000;

export interface Limits {
  streams: number;
  /** Streams without a wire. Beyond this the oldest is given up. */
  parked: number;
}

/** The side that is dialled: it keeps resumable streams by token between their wires. */
export class Acceptor {
  private readonly streams = new Map<string, ResumableStream>();

  readonly abandonRoute: Route = route(abandon, ({ token }) => {
    this.streams.get(token)?.abandon();
    return {};
  });

  constructor(private readonly limits: Limits) {}

  knows({ token }: Opening): boolean {
    return this.streams.has(token);
  }

  /** Continues the stream that `opening` names on the wire from `accept`. A new one first goes to `onNew`. */
  take(opening: Opening, accept: () => Duplex, onNew: (stream: ResumableStream) => void): void {
    const known = this.streams.get(opening.token);
    if (!known && opening.resume) throw new HawserError('the other end no longer has this stream', 'expired');
    const stream = known ?? this.add(opening);
    stream.attach(accept(), opening);
    if (!known) onNew(stream);
  }

  private add({ token, timeoutMs, pid, pidNamespace }: Opening): ResumableStream {
    const parked = [...this.streams.values()].filter((stream) => !stream.connected);
    if (this.streams.size - parked.length >= this.limits.streams) {
      throw new HawserError(`the limit of ${this.limits.streams} connected clients is reached`, 'refused');
    }
    if (parked.length >= this.limits.parked) parked.toSorted((a, b) => a.heardAt - b.heardAt)[0]?.destroy();

    const stream = new ResumableStream();
    this.streams.set(token, stream);
    let cancel = ignore;
    const check = (): void => {
      cancel();
      const leftMs = stream.heardAt + (stream.connected ? timeoutMs : PARKED_MS) - now();
      if (leftMs > 0) cancel = after(leftMs, check);
      else if (stream.connected) stream.dropWire();
      else stream.destroy();
    };
    stream.on('error', ignore).on('wire', check);
    stream.on('wire', async () => pid && !stream.connected && (await diesSoon(pid, pidNamespace)) && stream.abandon());
    stream.once('close', () => {
      cancel();
      this.streams.delete(token);
    });
    return stream;
  }
}
