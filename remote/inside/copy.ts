import { HawserError } from '../../src/errors';
import { readAll } from '../../src/stream/read-all';
import { formatBytes } from '../../src/text/units';
import { call } from '../../src/wire/calls';
import { readFrame } from '../../src/wire/frames';
import { parseJson } from '../../src/wire/json';
import * as laptop from '../../src/wire/laptop';
import { reachLaptop, sessionSocket } from './laptop';

/** `hawser copy`: puts its arguments, or else its input, on the laptop's clipboard. */
export async function copy(words: string[]): Promise<number> {
  sessionSocket();
  const text =
    words.length > 0 ? Buffer.from(words.join(' ')) : await readAll(process.stdin, laptop.MAX_CLIPBOARD_BYTES);
  if (!text) {
    throw new HawserError(
      `nothing was copied: the clipboard limit is ${formatBytes(laptop.MAX_CLIPBOARD_BYTES)}; use hawser send`,
    );
  }
  const socket = await reachLaptop();
  await call(socket, laptop.copy, { bytes: text.length });
  socket.write(text);
  const frame = await readFrame(socket);
  const error = frame ? parseJson(laptop.Copied, frame.payload).error : 'the client left';
  if (error) throw new HawserError(`nothing was copied: ${error}`);
  return 0;
}
