// Code is slow the first time that it runs. An attach has a round trip to spare, so the first time is then.
import { ignore } from '../../src/errors';
import { CSI, osc, RESET_PEN } from '../../src/screen/sequences';
import { Codec } from '../../src/stream/compression';
import { Display } from './display';
import { terminalSize } from './terminal';

const SAMPLE = `${CSI}H${CSI}?2004h${osc('2;title')}${`${CSI}1mline${RESET_PEN}\r\n`.repeat(20)}`;

/** Takes a made-up painting the way that the real one will go, and shows it nowhere. */
export function rehearsePainting(): void {
  const plain = Buffer.from(SAMPLE);
  const packed = new Codec().deflate(plain, 1);
  const display = new Display(ignore, terminalSize());
  // V8 interprets a pattern once before it compiles it.
  for (const bytes of [plain, packed && new Codec().inflate(packed)]) if (bytes) display.write(bytes);
}
