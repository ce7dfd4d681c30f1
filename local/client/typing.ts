/** With this much waiting, the terminal is not read any further. It is above any real paste, so `~.` gets through. */
export const MAX_WAITING_BYTES = 64 * 1024 * 1024;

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
