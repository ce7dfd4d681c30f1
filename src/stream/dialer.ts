import type { Duplex } from 'node:stream';
import { backoffMs, now, sleep, within } from '../clock';
import { codeOf, HawserError, ignore } from '../errors';
import { randomId } from '../state/ids';
import type { Opening } from '../wire/streams';
import { ResumableStream } from './resumable';

export interface Heartbeat {
  intervalMs: number;
  timeoutMs: number;
}
export const DEFAULT_HEARTBEAT: Heartbeat = { intervalMs: 5000, timeoutMs: 15_000 };

export interface WireSource {
  /** Gives a wire on which the peer has accepted `opening`. A `lost` error is tried again. */
  dial(opening: Opening, signal: AbortSignal): Promise<Duplex>;
  /** The wire has stopped answering, so whatever lies beneath should check itself. */
  suspect?(): void;
  heartbeat?: Heartbeat;
}

/** A shorter outage shows nothing. */
export const GRACE_MS = 1000;
const TICK_MS = 250;

/** How long an answer may take before the link is in doubt. */
export function patienceMs(roundTripMs = 0): number {
  return Math.max(GRACE_MS, 4 * roundTripMs);
}

/**
 * The side of a resumable stream that finds it a new wire whenever it needs one.
 * Emits `outage` when `outageSince` changes.
 */
export class DialedStream extends ResumableStream {
  private readonly token = randomId(16);
  private readonly heartbeat: Heartbeat;
  private readonly stopped = new AbortController();
  private accepted = false;
  private dialing = false;
  private moving: Promise<void> | undefined;
  private downSince: number | undefined;
  private tickedAt = now();

  /** Set while the peer has been out of reach for longer than the grace time. */
  outageSince: number | undefined;

  private constructor(private readonly source: WireSource) {
    super();
    this.heartbeat = source.heartbeat ?? DEFAULT_HEARTBEAT;
    this.on('error', ignore);
  }

  /** Resolves once the peer has accepted the stream. */
  static async open(source: WireSource): Promise<DialedStream> {
    const stream = new DialedStream(source);
    await stream.connect();
    stream.watch();
    return stream;
  }

  /** Moves to a new wire while the old one still works. */
  move(): void {
    this.moving = this.redial();
  }

  /** The peer may already have left the old wire, and last words there would be lost. */
  override async close(patienceMs?: number): Promise<void> {
    if (this.moving) await within(GRACE_MS, this.moving);
    return super.close(patienceMs);
  }

  private async redial(): Promise<void> {
    if (this.dialing || this.destroyed) return;
    this.dialing = true;
    await this.connect().catch((error) => this.destroy(error));
  }

  private watch(): void {
    const ticker = setInterval(() => this.tick(), TICK_MS);
    this.once('close', () => {
      clearInterval(ticker);
      this.stopped.abort();
    });
    const mend = (): void => {
      if (this.connected || this.destroyed) return;
      this.downSince ??= this.owedSince ?? now();
      void this.redial();
    };
    this.on('wire', mend).on('progress', () => this.outageSince !== undefined && this.tick());
    mend();
  }

  private async connect(): Promise<void> {
    const { signal } = this.stopped;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        const opening = { token: this.token, resume: this.accepted, timeoutMs: this.heartbeat.timeoutMs };
        const wire = await this.source.dial(opening, signal);
        this.accepted = true;
        this.dialing = false;
        this.downSince = undefined;
        this.attach(wire);
        return;
      } catch (error) {
        if (codeOf(error) !== 'lost') throw error;
        if (!this.accepted && failures > 20) throw new HawserError('the connection keeps breaking', 'unreachable');
        if (failures > 0) await sleep(backoffMs(failures, 25, 1000), signal);
      }
    }
  }

  private tick(): void {
    const time = now();
    const slept = time - this.tickedAt > 2 * GRACE_MS;
    this.tickedAt = time;
    if (slept) {
      // This process was stopped or blocked, so the silence says nothing about the link.
      this.heardAt = time;
      this.owedSince = undefined;
      this.downSince &&= time;
      this.ping();
    } else if (time - this.heardAt > this.heartbeat.timeoutMs) {
      this.dropWire();
    } else if (this.owedSince === undefined && time - this.heardAt > this.heartbeat.intervalMs) {
      this.ping();
    }
    const since = this.connected ? this.owedSince : this.downSince;
    const late = since !== undefined && time - since > (this.connected ? patienceMs(this.roundTripMs) : GRACE_MS);
    if (late === (this.outageSince !== undefined) || (!late && !this.connected)) return;
    this.outageSince = late ? since : undefined;
    if (late && this.connected) this.source.suspect?.();
    this.emit('outage');
  }
}
