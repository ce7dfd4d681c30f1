import { HawserError } from '../../src/errors';
import type { CallOptions } from '../../src/host/host';
import { EVERY_SEQUENCE } from '../../src/screen/grammar';
import { isStyle } from '../../src/screen/rows';
import { tokenize } from '../../src/screen/tokenizer';
import { readBytes } from '../../src/wire/frames';
import * as keeper from '../../src/wire/keeper';
import type { Host } from './host';
import { openKeeper } from './sessions';

const MAX_CAPTURE_BYTES = 500 * 1024 * 1024;

/** Colours and links are all that a capture needs. Any other control could only come from a hostile host. */
function harmless(text: Buffer, ansi: boolean | undefined): string {
  const kept: string[] = [];
  for (const token of tokenize(text, EVERY_SEQUENCE)) {
    if (token.kind === 'text') kept.push(token.bytes.replace(/[\x00-\x09\x0b-\x1f\x7f]/g, ''));
    else if (ansi && isStyle(token)) kept.push(token.bytes);
  }
  // Taking a byte out can join two halves of a C1 control.
  return Buffer.from(kept.join(''), 'latin1')
    .toString()
    .replace(/[\x80-\x9f]/g, '');
}

/** A session's history and screen as text. A capture that an outage cuts short is taken again. */
export async function captureText(
  host: Host,
  id: string,
  request: { lines?: number; ansi?: boolean; preview?: boolean },
  options?: CallOptions,
): Promise<string> {
  for (;;) {
    const [{ bytes }, connection] = await openKeeper(host, id, keeper.capture, request, options);
    try {
      if (bytes > MAX_CAPTURE_BYTES) throw new HawserError('the capture is too large; ask for less with --lines');
      const text = await readBytes(connection, bytes);
      if (text) return harmless(text, request.ansi);
    } finally {
      connection.destroy();
    }
  }
}
