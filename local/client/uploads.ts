// What becomes of a pasted image or of dropped files: the question, the upload, and the paste of the host's paths.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { within } from '../../src/clock';
import { causeOf, codeOf } from '../../src/errors';
import { remove } from '../../src/state/files';
import { randomId } from '../../src/state/ids';
import { formatBytes, progressBar } from '../../src/text/units';
import { anyPathExists, UPLOAD_LIMITS } from '../../src/wire/upload';
import type { Host } from '../core/host';
import { discardUploads, upload } from '../core/upload';
import { clipboardImage } from '../services/clipboard-image';
import type { Notices } from './notices';
import { asDropped, type PastedFile, pastedFiles } from './pasted-paths';
import { type Dialogue, PASTE_END, PASTE_START } from './pastes';

/** A host that has not said by then whether it has the files is taken not to. */
const HOST_MS = 3000;

export interface UploadScreen {
  notices: Pick<Notices, 'showUpload' | 'messages'>;
  /** Whether the program has asked for bracketed pastes. */
  bracketed(): boolean;
}

function sizeOf(files: readonly PastedFile[]): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** Coding agents take one path from each paste. */
async function uploadAll(host: Host, files: PastedFile[], screen: UploadScreen, signal: AbortSignal): Promise<string> {
  const paths: string[] = [];
  const ids: string[] = [];
  for (const [index, { path }] of files.entries()) {
    const show = (bytes: number): void => {
      const share = Math.min(1, (sizeOf(files.slice(0, index)) + bytes) / Math.max(1, sizeOf(files)));
      screen.notices.showUpload(
        `uploading ${basename(path)} ${progressBar(share, 10)} ${Math.floor(100 * share)}% of ${formatBytes(sizeOf(files))} | Esc cancels`,
      );
    };
    show(0);
    const id = randomId(6);
    ids.push(id);
    const uploaded = await upload(host, id, path, signal, show).catch((error) => {
      discardUploads(host, ids);
      throw error;
    });
    paths.push(asDropped(uploaded));
  }
  const [start, end] = screen.bracketed() ? [PASTE_START, PASTE_END] : ['', ''];
  return Buffer.from(paths.map((path) => start + path + end).join(' ')).toString('latin1');
}

async function forImage(
  host: Host,
  asked: boolean,
  screen: UploadScreen,
  { signal }: Dialogue,
): Promise<string | undefined> {
  const image = await clipboardImage().catch((error) =>
    asked || codeOf(error) !== 'unsupported' ? Promise.reject(error) : undefined,
  );
  if (!image && asked) screen.notices.messages.notify('the clipboard holds no image');
  if (!image) return undefined;
  const directory = mkdtempSync(join(tmpdir(), 'hawser-image-'));
  const removeIt = (): void => remove(directory);
  process.once('exit', removeIt);
  try {
    const path = join(directory, `clipboard.${image.extension}`);
    writeFileSync(path, image.bytes, { mode: 0o600 });
    return await uploadAll(host, [{ path, bytes: image.bytes.length }], screen, signal);
  } finally {
    process.off('exit', removeIt);
    removeIt();
  }
}

async function forFiles(
  host: Host,
  text: string,
  screen: UploadScreen,
  dialogue: Dialogue,
): Promise<string | undefined> {
  const files = pastedFiles(text);
  if (files.length === 0) return undefined;
  const asking = host.ask(
    anyPathExists,
    { paths: files.map(({ path }) => path) },
    { mode: 'passive', signal: dialogue.signal },
  );
  const there = await within(HOST_MS, asking).then(
    (reply) => reply?.exists,
    (error) => codeOf(error) !== 'unreachable',
  );
  if (there) return undefined;
  const names = files.map(({ path }) => basename(path)).join(', ');
  if (sizeOf(files) > UPLOAD_LIMITS.bytes) {
    screen.notices.messages.notify(
      `${names}: over ${formatBytes(UPLOAD_LIMITS.bytes)}, so only the text was pasted; use hawser cp`,
    );
    return undefined;
  }
  screen.notices.showUpload(`upload ${names} (${formatBytes(sizeOf(files))})? Enter uploads, Esc pastes the text`);
  return (await dialogue.answer()) ? uploadAll(host, files, screen, dialogue.signal) : undefined;
}

/** See `Replace`. An upload that fails or is cancelled pastes nothing. */
export async function replacePaste(
  host: Host,
  pasted: string | undefined,
  screen: UploadScreen,
  dialogue: Dialogue,
): Promise<string | undefined> {
  try {
    return await (pasted
      ? forFiles(host, pasted, screen, dialogue)
      : forImage(host, pasted === undefined, screen, dialogue));
  } catch (error) {
    screen.notices.messages.notify(
      dialogue.signal.aborted ? 'the upload was cancelled' : `nothing was pasted: ${causeOf(error)}`,
    );
    return '';
  } finally {
    screen.notices.showUpload(undefined);
  }
}
