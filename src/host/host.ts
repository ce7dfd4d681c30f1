import type { Duplex } from 'node:stream';
import { abortable, aborted, onAbort } from '../abort';
import { backoffMs, now, sleep, within } from '../clock';
import { SOCKET_CHECK_MS } from '../daemon/sockets';
import { codeOf, HawserError, ignore } from '../errors';
import { DialedStream, type Heartbeat } from '../stream/dialer';
import { call, type Operation } from '../wire/calls';
import { nodeNamedBy } from '../wire/nodes';
import type { Opening } from '../wire/streams';
import { SUPERVISOR_SOCKET } from '../wire/supervisor';
import type { DialMode } from './dial-mode';
import type { Dialer } from './dialer';
import { callInLogin, type LoginTiming } from './fresh-login';
import { type Presenter, SILENT } from './presenter';

const MAX_RETRIES = 20;

export interface CallOptions {
  socket?: string;
  mode?: DialMode;
  signal?: AbortSignal;
  /** What the call starts on the host gets what a fresh login would. */
  login?: LoginTiming;
}

export interface StreamOptions<Args> {
  socket: string | (() => string);
  /** A call to the supervisor that hands the connection on to that socket. The first wire then goes this way. */
  enterCall?(wire: Duplex): Promise<unknown>;
  /** The request, given the part that opens or resumes the stream. */
  args(opening: Opening): Args | Promise<Args>;
  /** Called when nothing listens at the socket, to put that right or to throw. */
  whenGone?(): Promise<unknown>;
}

/** How one caller uses a host. */
export interface HostOptions {
  /** How the first dial of a call behaves. */
  firstMode: DialMode;
  /** How a stream that is under way waits for the link. */
  resumeMode: DialMode;
  presenter: Presenter;
  /** When any of these aborts, calls fail with `aborted` and streams are closed. */
  signals: readonly AbortSignal[];
}

const USUAL: HostOptions = { firstMode: 'now', resumeMode: 'patient', presenter: SILENT, signals: [] };

/** A host as the laptop sees it. It never changes: a caller that wants other options makes its own with `with`. */
export class Host<Kind extends Dialer = Dialer> {
  constructor(
    readonly name: string,
    readonly dialer: Kind,
    private readonly heartbeat: Heartbeat,
    private readonly options = USUAL,
  ) {}

  with({ signal, ...change }: Partial<Omit<HostOptions, 'signals'>> & { signal?: AbortSignal }): Host<Kind> {
    const signals = signal ? [...this.options.signals, signal] : this.options.signals;
    return new Host(this.name, this.dialer, this.heartbeat, { ...this.options, ...change, signals });
  }

  /** For work that has begun, and so waits through an outage. */
  get underWay(): Host<Kind> {
    return this.with({ firstMode: this.options.resumeMode });
  }

  get presenter(): Presenter {
    return this.options.presenter;
  }

  notify(text: string): void {
    this.presenter.show({ kind: 'notice', text });
  }

  /** Makes a call and keeps the connection. Every call may be repeated, so one that a cut interrupts is. */
  async open<Args, Request, Result>(
    op: Operation<Args, Request, Result>,
    args: NoInfer<Args>,
    options: CallOptions = {},
  ): Promise<[Result, Duplex]> {
    const { socket = SUPERVISOR_SOCKET, mode = this.options.firstMode, login } = options;
    const { presenter, signals } = this.with({ signal: options.signal }).options;
    for (let failures = 0; ; failures++) {
      const startedAt = now();
      try {
        return await abortable(signals, async (signal) => {
          const connection = await this.dialer.dial(socket, { mode, signal, presenter });
          onAbort([signal], () => connection.destroy());
          const answer = login ? callInLogin(this, login, connection, op, args) : call(connection, op, args);
          return [await answer, connection];
        });
      } catch (error) {
        if (mode !== 'passive' && failures < MAX_RETRIES && this.follow(error)) continue;
        if (codeOf(error) !== 'lost') throw error;
        if (now() - startedAt > 2000) failures = 0;
        if (failures === MAX_RETRIES && mode !== 'patient' && mode !== 'hold')
          throw new HawserError(`the connection to ${this.name} keeps breaking`, 'unreachable');
        await sleep(backoffMs(failures, 10, 500));
      }
    }
  }

  async ask<Args, Request, Result>(
    op: Operation<Args, Request, Result>,
    args: NoInfer<Args>,
    options?: CallOptions,
  ): Promise<Result> {
    const [result, connection] = await this.open(op, args, options);
    connection.destroy();
    return result;
  }

  /** Opens a resumable stream. Also gives the answer to its first request. */
  async stream<Args, Request, Result>(
    op: Operation<Args, Request, Result>,
    { socket, enterCall, args, whenGone }: StreamOptions<NoInfer<Args>>,
  ): Promise<[DialedStream, Result]> {
    const { firstMode, resumeMode, presenter, signals } = this.options;
    const { pid, pidNamespace } = this.dialer.inheritance ?? {};
    const replies: Result[] = [];
    const ownSocket = (): string => (typeof socket === 'string' ? socket : socket());
    let goneSince: number | undefined;
    const connect = async (opening: Opening, signal: AbortSignal): Promise<Duplex> => {
      const through = opening.resume ? undefined : enterCall;
      const name = through ? SUPERVISOR_SOCKET : ownSocket();
      const wire = await this.dialer.dial(name, {
        mode: opening.resume ? resumeMode : firstMode,
        signal,
        presenter,
        stream: { token: opening.token, socket: typeof socket === 'string' ? socket : undefined },
      });
      onAbort([signal], () => wire.destroy());
      const entered = through?.(wire);
      entered?.catch(ignore);
      const request = await args({ ...opening, pid, pidNamespace });
      const answered = call(wire, op, request, ignore, entered).then((value) => [value]);
      // The supervisor may take long, as when it checks out a worktree. A keeper may not.
      answered.catch(ignore);
      await entered;
      const reply = await within(this.heartbeat.timeoutMs, answered);
      if (!reply) {
        wire.destroy();
        throw new HawserError(
          `a process on ${this.name} does not answer; see hawser doctor ${this.name}`,
          opening.resume ? 'lost' : 'failed',
        );
      }
      if (replies.length === 0) replies.push(...reply);
      goneSince = undefined;
      return wire;
    };
    const dial = (opening: Opening, signal: AbortSignal): Promise<Duplex> =>
      abortable([...signals, signal], (either) => connect(opening, either)).catch(async (error) => {
        if (this.follow(error)) throw new HawserError('the session is on another node', 'lost');
        if (codeOf(error) !== 'gone' || signal.aborted) throw error;
        // A deleted socket is put back by its owner.
        goneSince ??= now();
        if (whenGone) await whenGone();
        else if (!opening.resume || now() - goneSince > 2 * SOCKET_CHECK_MS) throw error;
        throw new HawserError('the socket was gone', 'lost');
      });
    const dialSpare = async (opening: Opening, signal: AbortSignal): Promise<Duplex> => {
      const wire = await this.dialer.dialSpare?.(ownSocket(), opening.spare ?? 1, signal);
      if (!wire) throw new HawserError(`${this.name} has no spare connections`, 'refused');
      await call(wire, op, await args(opening)).finally(onAbort([signal], () => wire.destroy()));
      return wire;
    };
    const stream = await DialedStream.open({
      dial,
      dialSpare,
      suspect: () => this.dialer.nudge(false),
      heartbeat: this.heartbeat,
    });
    stream.once(
      'close',
      onAbort(signals, () => stream.destroy(aborted())),
    );
    const [reply] = replies;
    if (reply === undefined) throw new HawserError('the stream closed as it opened', 'lost');
    return [stream, reply];
  }

  /** If the error says that the session is on another node, goes there. */
  private follow(error: unknown): boolean {
    const node = nodeNamedBy(error);
    return node !== undefined && this.dialer.moveTo?.(node) === true;
  }
}
