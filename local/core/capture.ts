import { HawserError } from '../../src/errors';
import type { CallOptions, Host } from '../../src/host/host';
import { readBytes } from '../../src/wire/frames';
import * as keeper from '../../src/wire/keeper';
import { openKeeper } from './sessions';

const MAX_CAPTURE_BYTES = 500 * 1024 * 1024;
/** Colours and links are all that a capture needs. Any other control could only come from a hostile host. */
const UNWANTED = /(\x1b\[[\d;:]*m|\x1b\]8;[^\x00-\x1f\x7f-\x9f]*\x1b\\)|[\x00-\x09\x0b-\x1f\x7f-\x9f]/g;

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
      if (text) return text.toString().replace(UNWANTED, (_, style?: string) => (request.ansi && style) || '');
    } finally {
      connection.destroy();
    }
  }
}
