// What a restored session begins with: the lost one's history, a note, and its last command on offer.
import { MAX_HISTORY_LINES } from '../../src/config/limits';
import { printable } from '../../src/text/printable';
import type { KeeperSettings } from '../../src/wire/session';
import type { Records } from '../state/records';
import { historyOf } from './bookmarker';
import { Output } from './output';

type Restored = NonNullable<KeeperSettings['restored']>;

const UP = /^\x1b(\[|O)A/;
const ESC = 0x1b;

/** A control character would be a key, and could run what was typed before it. */
function isTypable(command: string | undefined): command is string {
  return command !== undefined && printable(command) === command;
}

function leftHistory(records: Records, id: string): Buffer | undefined {
  const [size, remains] = [records.read(id)?.size, records.readRemains(id)];
  if (!size || !remains) return records.bookmarkOf(id).readHistory();
  return Buffer.from(historyOf(Output.from(remains, size, Math.min(MAX_HISTORY_LINES, remains.painting.length))));
}

export function showRestoration(output: Output, records: Records, { id, notes, offer }: Restored): void {
  const history = leftHistory(records, id);
  const last = offer && `the last command${isTypable(offer) ? ', which Up brings back,' : ''} was: ${offer}`;
  const lines = [...notes, ...(last ? [last] : [])].map((note) => `[hawser: ${printable(note)}]\r\n`);
  const all = Buffer.concat([history ?? Buffer.alloc(0), Buffer.from(`\x1b[0m${lines.join('')}`)]);
  for (let at = 0; at < all.length; at += output.readBytes) output.append(all.subarray(at, at + output.readBytes));
  output.publish();
}

/** Stands before the program's input. If the first key is Up, the command is typed in its place, without Enter. */
export function offering(command: string | undefined, write: (bytes: Buffer) => number): (bytes: Buffer) => number {
  if (!isTypable(command)) return write;
  let untyped = Buffer.from(command);
  return (bytes) => {
    if (untyped.length === 0) return write(bytes);
    const up = UP.exec(bytes.toString('latin1', 0, 3))?.[0];
    if (up === undefined) {
      // A terminal's answers and reports are not keys.
      if (bytes[0] !== ESC || bytes.includes('\r')) untyped = Buffer.alloc(0);
      return write(bytes);
    }
    untyped = untyped.subarray(write(untyped));
    return untyped.length === 0 ? up.length : 0;
  };
}
