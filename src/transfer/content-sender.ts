import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { Recycler } from '../stream/recycler';
import type { ResumableStream } from '../stream/resumable';
import { DeltaEncoder, type Piece } from './delta';
import { CHUNK_BYTES, Checksum } from './digests';
import { MAX_HOLE_BYTES } from './holes';
import { brokenOff, type Conversation, type FromReceiver, type FromSender } from './messages';
import type { Report } from './report';
import type { SourceFile } from './source-file';
import type { Pipe } from './walk';

/** Sends what stands between an item's `start` and its `end`. Each method gives the checksum for the end. */
export class ContentSender {
  private readonly chunks: Recycler;

  constructor(
    private readonly stream: ResumableStream,
    private readonly talk: Conversation<FromReceiver, FromSender>,
    private readonly report: Report,
  ) {
    this.chunks = new Recycler(stream, CHUNK_BYTES);
  }

  get over(): boolean {
    return this.stream.destroyed || this.stream.closedByPeer;
  }

  async sendPipe(pipe: Pipe): Promise<string> {
    const checksum = new Checksum();
    // An idle pipe must not keep the sender from noticing that the receiver has left.
    const stop = (): unknown => this.over && pipe.stream.destroy();
    this.stream.on('progress', stop).on('close', stop);
    for await (const chunk of pipe.stream) {
      checksum.update(chunk);
      await this.pass(chunk);
    }
    await pipe.confirmEnd();
    return checksum.digest();
  }

  async sendFile(file: SourceFile, { offset, basis, holes }: Extract<FromReceiver, { type: 'send' }>): Promise<string> {
    const encoder = basis && new DeltaEncoder(basis);
    let holeBytes = 0;
    const endHole = (): void => {
      if (holeBytes > 0) this.talk.say({ type: 'hole', bytes: holeBytes });
      holeBytes = 0;
    };
    const digest = await file.read(offset, {
      allocate: (bytes) => this.chunks.allocate(bytes),
      data: async (data) => {
        endHole();
        if (encoder) return this.passPieces(encoder.push(data));
        await this.pass(data);
        this.chunks.written(data);
      },
      hole: holes
        ? async (bytes) => {
            await this.passPieces(encoder?.flush() ?? []);
            this.report.bytes += bytes;
            holeBytes += bytes;
            if (holeBytes === MAX_HOLE_BYTES) endHole();
          }
        : undefined,
    });
    endHole();
    if (encoder) await this.passPieces(encoder.flush());
    return digest;
  }

  private async pass(data: Buffer): Promise<void> {
    if (this.over) throw brokenOff('receiver');
    this.report.bytes += data.length;
    this.talk.sendData(data);
    await this.talk.breathe();
  }

  private async passPieces(pieces: Piece[]): Promise<void> {
    for (const piece of pieces) {
      if (Buffer.isBuffer(piece)) {
        for (let at = 0; at < piece.length; at += CHUNK_BYTES) await this.pass(piece.subarray(at, at + CHUNK_BYTES));
      } else {
        this.report.reusedBytes += piece.bytes;
        this.talk.say({ type: 'reuse', ...piece });
      }
    }
    // Little is written, so nothing else would let the stream answer its peer.
    await Promise.all([yieldToOthers(), this.talk.breathe()]);
    if (this.over) throw brokenOff('receiver');
  }
}
