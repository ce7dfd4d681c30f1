import type { Duplex } from 'node:stream';
import { backoffMs, now, sleep, within } from '../clock';
import { ownPidNamespace } from '../daemon/pids';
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
  args(opening: Opening): Args;
  /** Called when nothing listens at the socket, to put that right or to throw. */
  whenGone?(): Promise<unknown>;
}

/** A host as the laptop's commands see it. */
export class Host {
  /** How the first dial of a call behaves. */
  firstMode: DialMode = 'now';
  /** How a stream that is under way waits for the link. */
  resumeMode: DialMode = 'patient';

  constructor(
    readonly name: string,
    readonly dialer: Dialer,
    private readonly heartbeat: Heartbeat,
  ) {}

  /** Makes a call and keeps the connection. Every call may be repeated, so one that a cut interrupts is. */
  async open<Args, Request, Result>(
    op: Operation<Args, Request, Result>,
    args: NoInfer<Args>,
    options: CallOptions = {},
  ): Promise<[Result, Duplex]> {
    const { socket = SUPERVISOR_SOCKET, mode = this.firstMode, signal, login } = options;
    for (let failures = 0; ; failures++) {
      const startedAt = now();
      try {
        const connection = await this.dialer.dial(socket, { mode, signal });
        const hangUp = (): unknown => connection.destroy();
        signal?.addEventListener('abort', hangUp);
        const answer = login ? callInLogin(this.dialer, login, connection, op, args) : call(connection, op, args);
        return [await answer.finally(() => signal?.removeEventListener('abort', hangUp)), connection];
      } catch (error) {
        if (mode !== 'passive' && failures < MAX_RETRIES && this.follow(error)) continue;
        if (codeOf(error) !== 'lost' || signal?.aborted) throw error;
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
    const replies: Result[] = [];
    let goneSince: number | undefined;
    const connect = async (opening: Opening, signal: AbortSignal): Promise<Duplex> => {
      const through = opening.resume ? undefined : enterCall;
      const name = through ? SUPERVISOR_SOCKET : typeof socket === 'string' ? socket : socket();
      const wire = await this.dialer.dial(name, {
        mode: opening.resume ? this.resumeMode : this.firstMode,
        signal,
        token: opening.token,
      });
      const entered = through?.(wire);
      const answered = call(
        wire,
        op,
        args({ ...opening, ...(this.dialer.local && { pid: process.pid, pidNamespace: ownPidNamespace() }) }),
        ignore,
        entered,
      ).then((value) => [value]);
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
      connect(opening, signal).catch(async (error) => {
        if (this.follow(error)) throw new HawserError('the session is on another node', 'lost');
        if (codeOf(error) !== 'gone' || signal.aborted) throw error;
        // A deleted socket is put back by its owner.
        goneSince ??= now();
        if (whenGone) await whenGone();
        else if (!opening.resume || now() - goneSince > 2 * SOCKET_CHECK_MS) throw error;
        throw new HawserError('the socket was gone', 'lost');
      });
    const stream = await DialedStream.open({
      dial,
      suspect: () => this.dialer.nudge(false),
      heartbeat: this.heartbeat,
    });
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
