import type * as v from 'valibot';
import { ignore } from '../../src/errors';
import type { Painting } from '../../src/screen/paint';
import { preview } from '../../src/screen/preview';
import { Recycler } from '../../src/stream/recycler';
import type { ResumableStream } from '../../src/stream/resumable';
import { writeNow } from '../../src/stream/shortcuts';
import { encodeFrame, HEADER_BYTES, numbersFrame } from '../../src/wire/frames';
import type { attach } from '../../src/wire/keeper';
import { PAINT_BYTES, type Size, sizeFrame, TerminalFrame } from '../../src/wire/terminal';
import type { Answers } from './answers';
import type { Output } from './output';
import { MAX_FRAME_BYTES, Viewer } from './viewer';

/** A larger painting takes more than two round trips on a new stream. */
const PREVIEW_BEYOND_BYTES = 96 * 1024;

const RECYCLED_BYTES = 16 * 1024;

export type AttachRequest = v.InferOutput<typeof attach.request>;

/** A hawser client, on a resumable stream. It stays in place while its laptop is away. */
export class Attachment extends Viewer {
  /** The size of the client's own terminal. */
  size: Size | undefined;
  mayType: boolean;
  /** The client has acknowledged the output before this byte. */
  confirmed = 0;
  /** The cursor will be confirmed once so much of the stream has been acknowledged. */
  private checkpoint = { written: 0, cursor: 0 };
  private readonly frames: Recycler;
  onPainted: () => void = ignore;

  constructor(
    readonly stream: ResumableStream,
    readonly request: AttachRequest,
    output: Output,
    answers: Answers,
  ) {
    super(output, answers);
    this.size = request.size;
    this.mayType = request.role === 'terminal';
    this.frames = new Recycler(stream, HEADER_BYTES + MAX_FRAME_BYTES, RECYCLED_BYTES);
    stream.allowCompression();
    if (this.blocks) stream.expectTerminal();
  }

  get connected(): boolean {
    return this.stream.connected;
  }

  get blocks(): boolean {
    return this.request.role !== 'reader';
  }

  get room(): number {
    return this.stream.room;
  }

  /** The client has confirmed the exit code. */
  get sawExit(): boolean {
    return this.toldExit && !this.owes;
  }

  protected get hidesQueries(): boolean {
    return this.size !== undefined;
  }

  protected get owes(): boolean {
    return this.stream.acked < this.stream.written;
  }

  override progressed(): void {
    super.progressed();
    if (this.stream.acked < this.checkpoint.written) return;
    this.confirmed = this.owes ? this.checkpoint.cursor : this.cursor;
    this.checkpoint = { written: this.stream.written, cursor: this.cursor };
  }

  begin(): void {
    const { start } = this.request;
    this.tellSize();
    if (typeof start === 'number') this.jumpTo(Math.min(start, this.output.end));
    else if (start === 'ring' || this.output.end === 0) this.jumpTo(this.output.ring.start);
    else this.paint(start);
  }

  tellSize(): void {
    if (this.request.role === 'reader') this.send(sizeFrame(TerminalFrame.size, this.output.screen.size));
  }

  tellName(name: string): void {
    this.send(encodeFrame(TerminalFrame.name, Buffer.from(name)));
  }

  displace(why = ''): void {
    this.mayType = false;
    this.send(encodeFrame(TerminalFrame.displaced, Buffer.from(why)));
  }

  protected send(frame: Buffer): void {
    if (this.stream.writable) writeNow(this.stream, frame);
  }

  protected override allocate(bytes: number): Buffer {
    return this.frames.allocate(bytes);
  }

  protected override sendOutput(frame: Buffer): void {
    this.send(frame);
    this.frames.written(frame);
  }

  protected bridgeGap(bytes: number): void {
    const raw = this.request.raw;
    this.send(numbersFrame(TerminalFrame.gap, raw ? bytes : this.output.end - this.cursor));
    if (raw) this.jumpTo(this.output.ring.start);
    else this.paint('history');
  }

  private paint(what: Painting): void {
    const { deflateRawSync }: typeof import('node:zlib') = require('node:zlib');
    const painting = this.output.paint(what, { size: this.size, alertsAfter: this.blocks ? this.cursor : undefined });
    const frames: Buffer[] = [];
    for (let at = 0; at < painting.length; at += PAINT_BYTES)
      frames.push(
        encodeFrame(TerminalFrame.paint, deflateRawSync(painting.subarray(at, at + PAINT_BYTES), { level: 3 })),
      );
    const { screen } = this.output;
    const fits = screen.size.cols === this.size?.cols && screen.size.rows === this.size.rows;
    if (fits && frames.reduce((bytes, { length }) => bytes + length, 0) > PREVIEW_BEYOND_BYTES) {
      const picture = Buffer.from(preview(screen.emulator));
      if (picture.length <= PAINT_BYTES) frames.unshift(encodeFrame(TerminalFrame.preview, deflateRawSync(picture)));
    }
    for (const frame of frames) this.send(frame);
    this.jumpTo(this.output.end);
    this.onPainted();
  }
}
