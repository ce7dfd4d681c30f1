import type { Duplex } from 'node:stream';
import type * as v from 'valibot';
import { deferred } from '../../src/clock';
import { codeOf, HawserError } from '../../src/errors';
import type { DialedStream } from '../../src/stream/dialer';
import { numberAt, onFrames } from '../../src/wire/frames';
import { validate } from '../../src/wire/json';
import * as keeper from '../../src/wire/keeper';
import { keeperSocketName, SessionName } from '../../src/wire/session';
import * as supervisor from '../../src/wire/supervisor';
import { decodeExit, decodeSize, type Size, TerminalFrame } from '../../src/wire/terminal';
import type { Host } from './host';
import { enclosingSessions } from './nesting';
import { Paintings } from './paintings';
import type { EnterCall } from './sessions';

export type FeedRequest = Omit<v.InferInput<typeof keeper.attach.request>, 'token' | 'resume'>;

export interface FeedEvents {
  output(bytes: Buffer): void;
  /** Output was lost, and what follows starts afresh. */
  gap(bytes: number): void;
  size?(size: Size): void;
  /** The keeper has answered a checkpoint. */
  reached?(number: number): void;
  /** Any painting is complete, and what follows is the program's own output. */
  live?(): void;
  /** A stream has opened. Output comes only after this returns. */
  opened?(stream: DialedStream, unconfirmedBytes: number): void;
}

export type { EnterCall };

export type Ending = { kind: 'exit'; code: number } | { kind: 'displaced'; detached: boolean } | { kind: 'closed' };

/** Opens a stream to a session's keeper. With an `enterCall`, the id is needed only once that has answered. */
export function attachStream(
  host: Host,
  id: () => string,
  request: FeedRequest,
  enterCall?: (wire: Duplex) => Promise<unknown>,
): Promise<[DialedStream, v.InferOutput<typeof keeper.attach.reply>]> {
  return host.stream(keeper.attach, {
    socket: () => keeperSocketName(id()),
    enterCall,
    args: (opening) => ({ ...request, ...opening }),
    whenGone: () => host.underWay.ask(supervisor.find, { session: { id: id() } }),
  });
}

/** A session's output, byte for byte. If the keeper has forgotten the stream, a new one starts where the old one stopped. */
export class Feed {
  private offset: number | undefined;
  private closing = false;
  private bySupervisor = false;
  stream: DialedStream | undefined;
  /** Known once the first stream has opened. */
  session: supervisor.Found | undefined;

  constructor(
    private readonly host: Host,
    private readonly enterCall: EnterCall,
    private readonly request: () => FeedRequest,
    private readonly events: FeedEvents,
  ) {}

  async run(): Promise<Ending> {
    for (let previous: DialedStream | undefined; !this.closing; previous = this.stream) {
      const wanted = this.request();
      const attaching = wanted.role !== 'reader';
      const shownIn = attaching ? await enclosingSessions() : wanted.shownIn;
      const request = { ...wanted, shownIn };
      const again = { ...request, force: false, start: this.offset ?? request.start };
      const [stream] = await attachStream(
        previous ? this.host.underWay : this.host,
        () => this.session?.id ?? '',
        previous ? again : request,
        previous ? undefined : (wire) => this.enter(wire, { attaching, shownIn, from: shownIn?.[0] }),
      );
      this.bySupervisor = !previous;
      this.stream = stream;
      if (this.closing) break;
      this.events.opened?.(stream, previous ? previous.written - previous.acked : 0);
      const ending = await this.follow(stream);
      if (ending) {
        await stream.close(0);
        return ending;
      }
    }
    await this.stream?.close(0);
    return { kind: 'closed' };
  }

  /** Gives what was typed up to `patienceMs` to arrive. */
  async close(patienceMs?: number): Promise<void> {
    this.closing = true;
    await this.stream?.close(patienceMs);
  }

  private async enter(wire: Duplex, entry: supervisor.Entry): Promise<supervisor.Found> {
    this.session = await this.enterCall(wire, entry);
    setImmediate(() => this.host.dialer.rememberSessions(true));
    return this.session;
  }

  private follow(stream: DialedStream): Promise<Ending | undefined> {
    const outcome = deferred<Ending | undefined>();
    const paintings = new Paintings((bytes) => this.events.output(bytes));
    const onFrame = (type: number, payload: Buffer): void => {
      if (type === TerminalFrame.output) {
        if (this.offset !== undefined) this.offset += payload.length;
        this.events.output(payload);
      } else if (type === TerminalFrame.paint) {
        this.offset = undefined;
        paintings.paint(payload);
      } else if (type === TerminalFrame.preview) {
        paintings.preview(payload, this.request().size?.rows ?? 0);
      } else if (type === TerminalFrame.offset) {
        paintings.complete();
        this.offset = numberAt(payload, 0);
        this.events.live?.();
        // The way through the supervisor is the quicker to open, and the keeper's own socket the quicker to use.
        if (this.bySupervisor) stream.move();
        this.bySupervisor = false;
      } else if (type === TerminalFrame.gap) {
        this.events.gap(numberAt(payload, 0));
      } else if (type === TerminalFrame.reached) {
        this.events.reached?.(numberAt(payload, 0));
      } else if (type === TerminalFrame.size) {
        this.events.size?.(decodeSize(payload));
      } else if (type === TerminalFrame.exit) {
        outcome.resolve({ kind: 'exit', code: decodeExit(payload) });
      } else if (type === TerminalFrame.name && this.session) {
        this.session.name = validate(SessionName, payload.toString());
      } else if (type === TerminalFrame.displaced) {
        outcome.resolve({ kind: 'displaced', detached: payload.toString() === 'detached' });
      }
    };
    onFrames(stream, onFrame, TerminalFrame.output);
    stream.on('error', (error) => {
      if (codeOf(error) === 'unknown-session')
        outcome.reject(new HawserError(`the session on ${this.host.name} no longer exists`));
      else if (codeOf(error) !== 'expired') outcome.reject(error);
    });
    stream.on('close', () => outcome.resolve(undefined));
    return outcome.promise.finally(() => paintings.complete());
  }
}
