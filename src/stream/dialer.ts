import type { Duplex } from 'node:stream';
import { backoffMs, now, sleep, untilBeatMs, within } from '../clock';
import { codeOf, HawserError, ignore } from '../errors';
import { randomId } from '../state/ids';
import { ABILITIES, Ability, MAX_SPARE_WIRES, type Opening } from '../wire/streams';
import { LossDetector } from './loss';
import { GRACE_MS, patienceMs } from './patience';
import { ResumableStream } from './resumable';
import { closed } from './splice';

export interface Heartbeat {
  intervalMs: number;
  timeoutMs: number;
}
export const DEFAULT_HEARTBEAT: Heartbeat = { intervalMs: 5000, timeoutMs: 15_000 };

export interface WireSource {
  /** Gives a wire on which the peer has accepted `opening`. A `lost` error is tried again. */
  dial(opening: Opening, signal: AbortSignal): Promise<Duplex>;
  /** The same on a spare SSH connection, which `opening` numbers. */
  dialSpare(opening: Opening, signal: AbortSignal): Promise<Duplex>;
  /** The wire has stopped answering, so whatever lies beneath should check itself. */
  suspect?(): void;
  heartbeat?: Heartbeat;
}

/** How often the stream looks at the clock while an answer is owed. */
const TICK_MS = 250;
/** After a refusal. The tunnel has reasons that seldom change. */
const SPARE_RETRY_MS = 20_000;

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
  private ticker: NodeJS.Timeout | undefined;
  private tickAt = Number.NEGATIVE_INFINITY;
  /** All that may be owed since the last tick is the answer to a heartbeat. */
  private beating = false;
  private readonly loss = new LossDetector();
  /** Ends the spare wires, while there are any. */
  private sparing: AbortController | undefined;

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
    this.tickIn(TICK_MS);
    this.once('close', () => {
      clearTimeout(this.ticker);
      this.sparing?.abort();
      this.stopped.abort();
    });
    const mend = (): void => {
      if (this.wires.has(0) || this.destroyed) return;
      if (!this.connected) this.downSince ??= this.owedSince ?? now();
      this.tickSoon();
      void this.redial();
    };
    this.on('wire', mend).on('progress', () => {
      if (this.outageSince !== undefined) this.tick();
      else if (this.beating && this.owedSince === undefined && !this.destroyed) this.scheduleTick();
      this.beating = false;
    });
    mend();
  }

  private async connect(): Promise<void> {
    const { signal } = this.stopped;
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        const moving = this.wires.has(0) || undefined;
        const wire = await this.source.dial({ ...this.opening, moving }, signal);
        this.accepted = true;
        this.dialing = false;
        this.downSince = undefined;
        this.attach(wire, { moving });
        return;
      } catch (error) {
        if (codeOf(error) !== 'lost') throw error;
        if (!this.accepted && failures > 20) throw new HawserError('the connection keeps breaking', 'unreachable');
        if (failures > 0) await sleep(backoffMs(failures, 25, 1000), signal);
      }
    }
  }

  private get opening(): Opening {
    return { token: this.token, resume: this.accepted, timeoutMs: this.heartbeat.timeoutMs, abilities: ABILITIES };
  }

  protected override expectAnswer(): void {
    super.expectAnswer();
    this.tickSoon();
  }

  protected override arrived(end: number): void {
    this.loss.arrived(this.heardAt, end);
  }

  protected override confirmed(ms: number): void {
    if (!(this.peerAbilities & Ability.spareWires)) return;
    this.loss.answered(this.heardAt, ms, this.outbox.window.baseRoundTripMs);
    if (this.sparing || !this.loss.lossy(this.heardAt)) return;
    this.sparing = new AbortController();
    for (let spare = 1; spare <= MAX_SPARE_WIRES; spare++) void this.keepSpare(spare, this.sparing.signal);
  }

  private async keepSpare(spare: number, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        const wire = await this.source.dialSpare({ ...this.opening, spare }, signal);
        if (signal.aborted) return void wire.destroy();
        this.attach(wire, { spare });
        await closed(wire);
        await sleep(GRACE_MS, signal);
      } catch (error) {
        await sleep(codeOf(error) === 'lost' ? GRACE_MS : SPARE_RETRY_MS, signal);
      }
    }
  }

  private dropSpares(): void {
    this.sparing?.abort();
    this.sparing = undefined;
    for (let spare = 1; spare <= MAX_SPARE_WIRES; spare++) this.dropWire(spare);
  }

  private tickSoon(): void {
    if (this.tickAt > now() + TICK_MS) this.tickIn(TICK_MS);
  }

  private tickIn(ms: number): void {
    clearTimeout(this.ticker);
    this.tickAt = now() + ms;
    this.ticker = setTimeout(() => this.tick(), ms);
  }

  private tick(): void {
    this.checkLink();
    if (this.sparing && !this.loss.lossy(now())) this.dropSpares();
    this.beating = this.outbox.unackedBytes === 0;
    if (!this.destroyed) this.scheduleTick();
  }

  /** An idle stream sleeps until its next heartbeat. All streams of a machine beat together, which saves wake-ups. */
  private scheduleTick(): void {
    const idle = this.connected && this.owedSince === undefined && this.outageSince === undefined;
    this.tickIn(idle ? untilBeatMs(this.heartbeat.intervalMs) : TICK_MS);
  }

  /** Whether it has been quiet for so long that the beat after this one might come too late for the peer. */
  private needsHeartbeat(time: number): boolean {
    const { intervalMs, timeoutMs } = this.heartbeat;
    return this.owedSince === undefined && time - this.heardAt > Math.min(intervalMs, timeoutMs - intervalMs) / 2;
  }

  private checkLink(): void {
    const time = now();
    if (time - this.tickAt > 2 * GRACE_MS) {
      // This process was stopped or blocked, so the silence says nothing about the link.
      this.heardAt = time;
      this.owedSince = undefined;
      this.downSince &&= time;
      this.ping();
    } else if (time - this.heardAt > this.heartbeat.timeoutMs) {
      this.dropWire();
    } else if (this.needsHeartbeat(time)) {
      this.ping();
    } else if (this.wires.size > 1 && time - (this.owedSince ?? time) > patienceMs(this.roundTripMs) / 2) {
      // An answer on a spare shows that it is only the one wire that is stuck.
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
