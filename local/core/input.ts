import type { Writable } from 'node:stream';
import { sleep } from '../../src/clock';
import { causeOf, HawserError } from '../../src/errors';
import { keyBytes } from '../../src/text/keys';
import { MAX_PAYLOAD_BYTES, writeFrame } from '../../src/wire/frames';
import { TerminalFrame } from '../../src/wire/terminal';
import { attachStream } from './feed';
import type { Host } from './host';
import { spell } from './target';
import { type Awaited, type Outcome, waitFor } from './waiting';

export const MAX_INPUT_BYTES = 64 * 1024 * 1024;
/** Programs that detect pastes by timing would take an Enter that comes with the text for a part of it. */
const KEY_GAP_MS = 30;

/** Several lines become one paste where the program has asked for that, so that they do not run one by one. */
export function asTyped(text: Buffer, bracketedPaste: boolean): Buffer {
  if (!bracketedPaste || !text.subarray(0, -1).includes('\n')) return text;
  // The text must not be able to end the paste early.
  let safe = text.toString('latin1');
  while (safe.includes('\x1b[201~')) safe = safe.replaceAll('\x1b[201~', '');
  return Buffer.from(`\x1b[200~${safe}\x1b[201~`, 'latin1');
}

export function sendInput(stream: Writable, bytes: Buffer): void {
  let rest = bytes;
  for (; rest.length > MAX_PAYLOAD_BYTES; rest = rest.subarray(MAX_PAYLOAD_BYTES))
    writeFrame(stream, TerminalFrame.input, rest.subarray(0, MAX_PAYLOAD_BYTES));
  if (rest.length > 0) writeFrame(stream, TerminalFrame.input, rest);
}

export interface Typing {
  text: Buffer;
  /** Pressed after the text, and named as in tmux. */
  keys: readonly string[];
  /** Then waits for text that is drawn afterwards. */
  match?: RegExp;
  timeout?: number;
}

async function typeInto(host: Host, { id, name }: { id: string; name: string }, { text, keys }: Typing): Promise<void> {
  const [stream, modes] = await attachStream(host, () => id, { role: 'typist', start: 0 });
  sendInput(stream.resume(), asTyped(text, modes.bracketedPaste === true));
  for (const [index, key] of keys.entries()) {
    if (index > 0 || text.length > 0) await stream.flushed().then(() => sleep(KEY_GAP_MS));
    sendInput(stream, Buffer.from(keyBytes(key, modes.cursorKeys)));
  }
  const arrived = await stream.flushed();
  const cause = stream.errored ? causeOf(stream.errored) : 'the session ended';
  await stream.close(0);
  if (!arrived) throw new HawserError(`not all of the input reached ${spell(host.name, name)}: ${cause}`);
}

/** Types exactly once, also through an outage. Gives what matched, if a match was asked for. */
export async function type({ host, find }: Awaited, typing: Typing): Promise<Outcome | undefined> {
  const { text, keys, match, timeout } = typing;
  for (const key of keys) keyBytes(key);
  if (text.length > MAX_INPUT_BYTES)
    throw new HawserError('nothing was typed: the input is over 64 MiB; use hawser send', 'too-large');
  const act: Awaited['act'] = (own, session) => typeInto(own, session, typing);
  if (!match) return void (await act(host, await find(host)));
  return (await waitFor([{ host, find, act }], { match, new: true, timeout }))[0];
}
