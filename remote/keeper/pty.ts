// The one adapter of node-pty. It uses the package's native binding directly, because the JavaScript
// around it loses the end of the output, queues writes without bound, and cannot give bytes with IUTF8 on.
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import type { ConnectOpts, SocketConstructorOpts } from 'node:net';
import { join } from 'node:path';
import { ReadStream } from 'node:tty';
import { attempt, codeOf, ignore } from '../../src/errors';
import { bundleDir } from '../../src/state/build';
import type { Size } from '../../src/wire/terminal';
import { loadBinding, nativeDir } from './binding';

export interface Command {
  argv: string[];
  env: Record<string, string>;
  cwd: string;
}

export interface PtyEvents {
  /** The bytes are only good during the call. */
  output(bytes: Buffer): void;
  /** Comes after the last output. A signal's number N is reported as 128 + N. */
  exit(code: number): void;
}

/** More than any kernel holds for a terminal. What comes after it is from a background job that lives on. */
const MAX_DRAIN_BYTES = 256 * 1024;

export class Pty {
  readonly pid: number;
  /** The master side. It lacks close-on-exec, so other children must be kept from inheriting it. */
  readonly fd: number;
  readonly path: string;
  private readonly binding = loadBinding(bundleDir());
  private readonly reader: ReadStream;
  private readonly buffer: Buffer;
  /** Held open, because the kernel throws unread output away when the last slave closes. */
  private readonly slave: number | undefined;
  private paused = false;
  private exitCode: number | undefined;
  private drainedBytes = 0;
  private closed = false;

  constructor(
    { argv: [file = '', ...args], env, cwd }: Command,
    size: Size,
    readBytes: number,
    private readonly events: PtyEvents,
  ) {
    const { cols, rows } = size;
    const pairs = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    const helper = join(nativeDir(bundleDir()), 'spawn-helper');
    const child = this.binding.fork(file, args, pairs, cwd, cols, rows, -1, -1, true, helper, (code, signal) => {
      this.exitCode = signal ? 128 + signal : code;
      this.reader.pause();
      this.drain();
    });
    // The binding takes pixels only here. The child has yet to load its program, so this is in time.
    if (size.pixels) this.setSize(child.fd, size);
    this.pid = child.pid;
    this.fd = child.fd;
    this.path = child.pty;
    this.slave = attempt(() => openSync(child.pty, constants.O_RDWR | constants.O_NOCTTY));
    this.buffer = Buffer.allocUnsafeSlow(readBytes);
    const callback = (bytes: number): boolean => {
      events.output(bytes === readBytes ? this.buffer : this.buffer.subarray(0, bytes));
      return true;
    };
    const options: SocketConstructorOpts & ConnectOpts = { onread: { buffer: this.buffer, callback } };
    this.reader = new ReadStream(child.fd, options).on('error', ignore);
    this.reader.read(0);
  }

  get running(): boolean {
    return this.exitCode === undefined;
  }

  /** While paused, the program blocks once the kernel's buffer is full. */
  setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    if (!this.running) setImmediate(() => this.drain());
    else if (paused) this.reader.pause();
    // Not `resume`, which starts reading once more a tick later, even if it has been paused again by then.
    else this.reader.read(0);
  }

  /** Returns how many bytes the kernel took. Input for a program that has ended counts as taken. */
  write(bytes: Buffer): number {
    if (!this.running || this.reader.destroyed) return bytes.length;
    try {
      return writeSync(this.fd, bytes);
    } catch (error) {
      return codeOf(error) === 'EAGAIN' ? 0 : bytes.length;
    }
  }

  resize(size: Size): void {
    if (this.running && !this.reader.destroyed) this.setSize(this.fd, size);
  }

  private setSize(fd: number, { cols, rows, pixels }: Size): void {
    attempt(() => this.binding.resize(fd, cols, rows, pixels?.width ?? 0, pixels?.height ?? 0));
  }

  private drain(): void {
    while (!this.paused && !this.closed && this.exitCode !== undefined) {
      const more = !this.reader.destroyed && this.drainedBytes < MAX_DRAIN_BYTES;
      const bytes = (more && attempt(() => readSync(this.fd, this.buffer))) || 0;
      if (bytes > 0) {
        this.drainedBytes += bytes;
        this.events.output(this.buffer.subarray(0, bytes));
        continue;
      }
      this.closed = true;
      this.reader.destroy();
      if (this.slave !== undefined) closeSync(this.slave);
      this.events.exit(this.exitCode);
    }
  }
}
