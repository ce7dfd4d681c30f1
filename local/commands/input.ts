import { sleep } from '../../src/clock';
import { causeOf, HawserError } from '../../src/errors';
import { readAll } from '../../src/stream/read-all';
import { keyBytes } from '../../src/text/keys';
import { MAX_WAITING_BYTES, sendInput } from '../client/typing';
import { attachStream } from '../core/feed';
import { type Flags, Laptop } from '../core/laptop';
import { findSession } from '../core/sessions';
import { parseTarget, spell } from '../core/target';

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

export async function input(
  text: string,
  typed: string | undefined,
  flags: Flags & { enter?: boolean; key?: string[] },
): Promise<number> {
  const target = parseTarget(text);
  const keys = [...(flags.key ?? []), ...(flags.enter ? ['Enter'] : [])];
  for (const key of keys) keyBytes(key);
  if (typed === undefined && keys.length === 0)
    throw new HawserError('give the text to type, - for stdin, --key or --enter', 'usage');
  const host = (await Laptop.load(flags)).host(target.host);
  const content = typed === '-' ? await readAll(process.stdin, MAX_WAITING_BYTES) : Buffer.from(typed ?? '');
  if (!content) throw new HawserError('nothing was typed: the input is over 64 MiB; use hawser send');
  const { id, name } = await findSession(host, target.name);
  const [stream, modes] = await attachStream(host, () => id, { role: 'typist', start: 0 });
  sendInput(stream.resume(), asTyped(content, modes.bracketedPaste === true));
  for (const [index, key] of keys.entries()) {
    if (index > 0 || content.length > 0) await stream.flushed().then(() => sleep(KEY_GAP_MS));
    sendInput(stream, Buffer.from(keyBytes(key, modes.cursorKeys)));
  }
  const arrived = await stream.flushed();
  const cause = stream.errored ? causeOf(stream.errored) : 'the session ended';
  await stream.close(0);
  if (!arrived) throw new HawserError(`not all of the input reached ${spell(host.name, name)}: ${cause}`);
  return 0;
}
