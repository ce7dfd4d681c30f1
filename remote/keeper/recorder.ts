import { closeSync, openSync, writeFileSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { now } from '../../src/clock';
import { causeOf, HawserError } from '../../src/errors';
import type { Size } from '../../src/wire/terminal';

/** Writes a session's output as asciicast v2. Keys are not recorded. */
export class Recorder {
  private readonly decoder = new StringDecoder('utf8');
  private readonly startedAt = now();
  private file: number | undefined;

  constructor(
    private readonly path: string,
    { cols, rows }: Size,
    env: Record<string, string>,
    private readonly onFailure: (message: string) => void,
  ) {
    try {
      this.file = openSync(path, 'wx', 0o600);
    } catch (error) {
      throw new HawserError(`cannot record to ${path}: ${causeOf(error)}; choose another file`);
    }
    this.line({
      version: 2,
      width: cols,
      height: rows,
      timestamp: Math.floor(Date.now() / 1000),
      env: { SHELL: env.SHELL, TERM: env.TERM },
    });
  }

  output(bytes: Buffer): void {
    this.event('o', this.decoder.write(bytes));
  }

  resize({ cols, rows }: Size): void {
    this.event('r', `${cols}x${rows}`);
  }

  close(): void {
    this.event('o', this.decoder.end());
    this.stop();
  }

  private event(kind: string, data: string): void {
    if (data) this.line([Math.round((now() - this.startedAt) * 1000) / 1e6, kind, data]);
  }

  private line(value: unknown): void {
    try {
      if (this.file !== undefined) writeFileSync(this.file, `${JSON.stringify(value)}\n`);
    } catch (error) {
      this.stop();
      this.onFailure(`recording to ${this.path} stopped: ${causeOf(error)}`);
    }
  }

  private stop(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }
}
