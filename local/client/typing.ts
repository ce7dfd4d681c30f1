import type { Writable } from 'node:stream';
import { MAX_PAYLOAD_BYTES, writeFrame } from '../../src/wire/frames';
import { TerminalFrame } from '../../src/wire/terminal';

/** With this much waiting, the terminal is not read any further. It is above any real paste, so `~.` gets through. */
export const MAX_WAITING_BYTES = 64 * 1024 * 1024;

export function sendInput(stream: Writable, bytes: Buffer): void {
  for (let at = 0; at < bytes.length; at += MAX_PAYLOAD_BYTES) {
    writeFrame(stream, TerminalFrame.input, bytes.subarray(at, at + MAX_PAYLOAD_BYTES));
  }
}

/** Keys typed during an outage. They are sent when it ends, unless the user takes them back. */
export class HeldKeys {
  private text = '';
  keys = 0;

  get bytes(): number {
    return this.text.length;
  }

  hold(bytes: string, keys: number): void {
    this.text += bytes;
    this.keys += keys;
  }

  take(): Buffer {
    const held = Buffer.from(this.text, 'latin1');
    this.text = '';
    this.keys = 0;
    return held;
  }
}
