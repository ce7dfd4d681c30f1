import { lastLine } from '../../src/daemon/run';
import { codeOf, HawserError } from '../../src/errors';
import { randomId } from '../../src/state/ids';
import { nextEvent } from '../../src/wire/frames';
import type { Attempt, Shell } from '../ssh/connection';

/** A reconnect then dials beside this one, since the network may have gone. A first login waits longer. */
const ANSWER_MS = 15_000;
const PIECE_MS = 60_000;
const MAX_NOISE_BYTES = 16 * 1024 * 1024;
const PIECE_BYTES = 64 * 1024;

/** Drives a shell on the host. Only lines that begin with a random mark count, whatever its rc files print. */
export class Dialogue {
  readonly mark = `hawser-${randomId(8)}`;

  constructor(
    private readonly shell: Shell,
    private readonly attempt: Attempt,
    private readonly host: string,
  ) {}

  /** The script is one compound command, so the shell has read all of it before any of it runs. */
  run(script: string): Promise<string[]> {
    this.shell.stream.write(`{\n${script}\n}\n`);
    return this.answer();
  }

  /** Sends bytes that a running command has asked for. */
  async upload(blob: Buffer, what: string | undefined): Promise<string[]> {
    const { stream } = this.shell;
    for (let at = 0; at < blob.length && !stream.destroyed && stream.readableLength === 0; at += PIECE_BYTES) {
      this.attempt.expect(this.host, PIECE_MS);
      if (!stream.write(blob.subarray(at, at + PIECE_BYTES))) await nextEvent(stream, 'drain');
      const done = Math.min(blob.length, at + PIECE_BYTES);
      if (what && (done === blob.length || at % (8 * PIECE_BYTES) === 0))
        this.attempt.tell({ kind: 'progress', text: what, done, total: blob.length });
    }
    return this.answer(5 * PIECE_MS);
  }

  /** The words of the next marked line. What follows it stays in the stream. */
  private async answer(ms = ANSWER_MS): Promise<string[]> {
    const { stream } = this.shell;
    const marked = new RegExp(`\\n${this.mark} (.*)\\n`);
    this.attempt.expect(`the shell on ${this.host}`, ms);
    let text = '';
    for (let noise = 0; noise < MAX_NOISE_BYTES; ) {
      const found = marked.exec(text);
      if (found) {
        stream.unshift(Buffer.from(text.slice(found.index + found[0].length), 'latin1'));
        const words = Buffer.from(found[1] ?? '', 'latin1')
          .toString()
          .split(' ');
        const code = { failed: 'host-setup', interrupted: 'unreachable' }[words[0] ?? ''];
        if (typeof code === 'string') throw new HawserError(`on ${this.host}: ${words.slice(1).join(' ')}`, code);
        return words;
      }
      const more: Buffer | null = stream.read();
      noise += more?.length ?? 0;
      if (more) text = text.slice(-8192) + more.toString('latin1');
      else if (stream.readableEnded || stream.destroyed) break;
      else await nextEvent(stream, 'readable');
    }
    const failure = await this.shell.failure();
    if (failure && codeOf(failure) !== 'shell') throw failure;
    const said = failure?.message ?? lastLine(text);
    throw new HawserError(
      `the shell on ${this.host} ended before hawser could start${said ? ` (${said})` : ''}; check that ssh can run commands there`,
      'unreachable',
    );
  }
}
