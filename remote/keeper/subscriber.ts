import type { Socket } from 'node:net';
import { withoutEffects } from '../../src/screen/effects';
import { encodeFrame, MAX_PAYLOAD_BYTES } from '../../src/wire/frames';
import { TerminalFrame } from '../../src/wire/terminal';
import type { Answers } from './answers';
import type { Output } from './output';
import { Viewer } from './viewer';

const BUFFER_BYTES = 64 * 1024;

/** Any program that sent the public `subscribe` frame. It gets base frames only. */
export class Subscriber extends Viewer {
  readonly blocks = true;
  protected readonly hidesQueries = true;

  constructor(
    private readonly socket: Socket,
    output: Output,
    answers: Answers,
  ) {
    super(output, answers);
    this.replay('');
  }

  get connected(): boolean {
    return !this.socket.destroyed;
  }

  get room(): number {
    return this.socket.writable && !this.socket.writableNeedDrain ? BUFFER_BYTES : 0;
  }

  protected get owes(): boolean {
    return this.socket.writableNeedDrain;
  }

  protected send(frame: Buffer): void {
    if (this.socket.writable) this.socket.write(frame);
  }

  protected override tellExit(code: number): void {
    super.tellExit(code);
    this.socket.destroySoon();
  }

  protected override jumpTo(offset: number): void {
    this.cursor = offset;
  }

  protected bridgeGap(bytes: number): void {
    this.replay(`\r\n[hawser: ${bytes} bytes of output were skipped]\r\n`);
  }

  /** Sends the ring from its first whole line on. */
  private replay(preface: string): void {
    const { ring, end } = this.output;
    const held = ring.slice(ring.start, end);
    const history = Buffer.concat([
      Buffer.from(preface),
      withoutEffects(held.subarray(ring.start > 0 ? held.indexOf('\n') + 1 : 0)),
    ]);
    for (let at = 0; at < history.length; at += MAX_PAYLOAD_BYTES / 2) {
      this.send(encodeFrame(TerminalFrame.output, history.subarray(at, at + MAX_PAYLOAD_BYTES / 2)));
    }
    this.cursor = end;
  }
}
