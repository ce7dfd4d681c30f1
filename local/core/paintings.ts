import { CSI, moveTo } from '../../src/screen/sequences';
import { PAINT_BYTES } from '../../src/wire/terminal';

/** On a quick link the painting itself is there by now, and no preview is needed. */
const PREVIEW_AFTER_MS = 25;
const MAX_HELD_BYTES = 8 * 1024 * 1024;

function inflate(payload: Buffer): Buffer {
  const { inflateRawSync }: typeof import('node:zlib') = require('node:zlib');
  return inflateRawSync(payload, { maxOutputLength: PAINT_BYTES, chunkSize: PAINT_BYTES });
}

/** Shows a session's paintings. While one with a long history is on its way, a preview of its screen stands in. */
export class Paintings {
  private timer: NodeJS.Timeout | undefined;
  /** What will replace the preview, if one is on show. It is held back so that the screen changes once. */
  private held: Buffer[] | undefined;

  constructor(private readonly show: (bytes: Buffer) => void) {}

  preview(payload: Buffer, rows: number): void {
    const picture = inflate(payload);
    // Row by row, because some terminals move a screen that is cleared at once into their scrollback.
    const erasure = Array.from({ length: rows }, (_, y) => `${moveTo(0, y)}${CSI}2K`).join('') + moveTo(0, 0);
    this.complete();
    this.timer = setTimeout(() => {
      this.held = [Buffer.from(erasure)];
      this.show(picture);
    }, PREVIEW_AFTER_MS);
  }

  paint(payload: Buffer): void {
    clearTimeout(this.timer);
    if (!this.held) this.show(inflate(payload));
    else if (this.held.push(inflate(payload)) * PAINT_BYTES > MAX_HELD_BYTES) this.complete();
  }

  /** The painting has ended, or the stream has. */
  complete(): void {
    const { held = [] } = this;
    clearTimeout(this.timer);
    this.held = undefined;
    for (const bytes of held) this.show(bytes);
  }
}
