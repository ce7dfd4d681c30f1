// Two transfers of one file, in an order that the test chooses.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { allDigests } from '../../src/transfer/digests';
import { DirectorySink } from '../../src/transfer/directory-sink';
import { PartialFile, partialsIn } from '../../src/transfer/partial-file';

function inboxWith(old) {
  const inbox = fs.mkdtempSync(join(tmpdir(), 'hawser-'));
  onTestFinished(() => fs.rmSync(inbox, { recursive: true }));
  if (old) fs.writeFileSync(join(inbox, 'file'), old);
  return inbox;
}

/** A transfer that has written all of `text`, and has yet to put it in its place. */
async function written(sink, text) {
  const arrival = sink.arrival({ kind: 'file', path: 'file', size: text.length, mode: 0o644, mtimeMs: 0 });
  await arrival.first();
  const content = arrival.open();
  content.write(Buffer.from(text));
  return async () => content.commit();
}

const left = (inbox) => [fs.readdirSync(inbox), fs.readFileSync(join(inbox, 'file'), 'utf8')];

test.each([
  [undefined, 'first'],
  [undefined, 'other'],
  ['old', 'first'],
  ['old', 'other'],
])('where %s stood, a transfer that a later one of %s has displaced says so', async (old, text) => {
  for (const laterEndsFirst of [true, false]) {
    const inbox = inboxWith(old);
    const commitFirst = await written(new DirectorySink(inbox, { overwrite: true }), 'first');
    const commitLater = await written(new DirectorySink(inbox, { overwrite: true }), text);
    if (laterEndsFirst) await commitLater();
    await expect(commitFirst()).rejects.toThrow('another transfer of the same file took over');
    if (!laterEndsFirst) await commitLater();
    expect(left(inbox)).toEqual([['file'], text]);
  }
});

test('of two transfers that began together, the slower succeeds only if it has the same bytes', async () => {
  const inbox = inboxWith();
  const sinks = [0, 1, 2].map(() => new DirectorySink(inbox, { overwrite: false }));
  const [quick, same, other] = await Promise.all(['first', 'first', 'other'].map((text, n) => written(sinks[n], text)));
  await quick();
  await same();
  await expect(other()).rejects.toThrow('a different file of that name appeared');
  expect(left(inbox)).toEqual([['file'], 'first']);
});

test('a partial file is taken over also if its writer puts it aside in that very moment', async () => {
  const inbox = inboxWith('start');
  const partial = (writer) => new PartialFile(Buffer.from(join(inbox, 'file')), writer, partialsIn(Buffer.from(inbox)));
  const earlier = partial('a');
  earlier.open(false);
  earlier.append(Buffer.from('start'));
  const source = fs.openSync(join(inbox, 'file'), 'r');
  const digests = await allDigests(source, 5, 5).finally(() => fs.closeSync(source));

  const later = partial('b');
  expect(later.leftBytes()).toBe(5);
  const found = later.longestOther();
  vi.spyOn(later, 'longestOther').mockImplementationOnce(() => {
    earlier.keep();
    return found;
  });
  await later.takeOver(5, 5, digests);
  expect([later.length, fs.readFileSync(later.path, 'utf8')]).toEqual([5, 'start']);
});
