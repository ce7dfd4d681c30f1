import { now } from '../../src/clock';
import { CANCEL } from '../../src/screen/sequences';
import { encodeFrame, HEADER_BYTES, numbersFrame, putHeader } from '../../src/wire/frames';
import { exitFrame, TerminalFrame } from '../../src/wire/terminal';
import type { Answers } from './answers';
import type { Output } from './output';

/** A client that makes no progress for this long stops holding the program back. */
const STALL_MS = 2000;
export const MAX_FRAME_BYTES = 128 * 1024;

/** One client's place in the output. It is fed from the ring as fast as it has room, so it has no queue of its own. */
export abstract class Viewer {
  private waitingSince: number | undefined;
  toldExit = false;
  cursor = 0;

  constructor(
    protected readonly output: Output,
    private readonly answers: Answers,
  ) {}

  abstract get connected(): boolean;
  /** Whether it may slow the program down. */
  abstract get blocks(): boolean;
  abstract get room(): number;
  /** Whether it is a terminal, which would answer any query that it saw. */
  protected abstract get hidesQueries(): boolean;
  /** Whether anything that it was sent is still unconfirmed. */
  protected abstract get owes(): boolean;
  protected abstract send(frame: Buffer): void;
  /** Makes up for `bytes` that have left the ring, and moves the cursor into it. */
  protected abstract bridgeGap(bytes: number): void;

  get behind(): boolean {
    return this.cursor < this.output.end;
  }

  stalled(time: number): boolean {
    return this.waitingSince !== undefined && time - this.waitingSince >= STALL_MS;
  }

  /** The client has taken something. */
  progressed(): void {
    this.waitingSince = undefined;
  }

  /** Sends what there is room for, and after the last byte the exit code. */
  feed(exitCode: number | undefined): void {
    const { ring } = this.output;
    while (this.behind && this.room > 0) {
      const query = this.hidesQueries ? this.answers.nextHidden(this, this.cursor) : undefined;
      const hidden = query?.sequence;
      if (this.cursor < ring.start) {
        this.bridgeGap(ring.start - this.cursor);
      } else if (hidden && hidden.start <= this.cursor) {
        if (hidden.start < this.cursor || query.interrupts)
          this.send(encodeFrame(TerminalFrame.output, Buffer.from(CANCEL)));
        this.jumpTo(hidden.end);
      } else {
        const bytes = Math.min((hidden?.start ?? this.output.end) - this.cursor, this.room, MAX_FRAME_BYTES);
        const frame = putHeader(this.allocate(HEADER_BYTES + bytes), TerminalFrame.output, bytes);
        ring.copy(this.cursor, frame, HEADER_BYTES);
        this.cursor += bytes;
        this.sendOutput(frame);
      }
    }
    if (exitCode !== undefined && !this.behind && !this.toldExit) this.tellExit(exitCode);
    if (this.behind || this.owes || !this.connected) this.waitingSince ??= now();
    else this.waitingSince = undefined;
  }

  protected allocate(bytes: number): Buffer {
    return Buffer.allocUnsafe(bytes);
  }

  /** Sends a frame that came from `allocate`. */
  protected sendOutput(frame: Buffer): void {
    this.send(frame);
  }

  protected tellExit(code: number): void {
    this.toldExit = true;
    this.send(exitFrame(code));
  }

  protected jumpTo(offset: number): void {
    this.cursor = offset;
    this.send(numbersFrame(TerminalFrame.offset, offset));
  }
}
