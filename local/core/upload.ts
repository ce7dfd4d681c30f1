// Puts a file of the laptop's where a session's program can read it.
import { basename } from 'node:path';
import { HawserError, ignore } from '../../src/errors';
import { Report } from '../../src/transfer/report';
import { beginUpload, cancelUpload, finishUpload } from '../../src/wire/upload';
import { copy } from './copy';
import type { Host } from './host';

const PROGRESS_MS = 200;
const MAX_NAME_CHARACTERS = 60;

/** A name that means the same to a shell and to a program that takes it as it stands. */
export function plainName(path: string): string {
  const characters = [...basename(path).replace(/[^\p{L}\p{M}\p{N}_.+-]/gu, '_')];
  return characters.slice(-MAX_NAME_CHARACTERS).join('').replace(/^\.+$/, 'file');
}

/** Waits through outages. Returns the file's path on the host. */
export async function upload(
  given: Host,
  id: string,
  path: string,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
): Promise<string> {
  const host = given.underWay.with({ signal });
  const target = `${(await host.ask(beginUpload, { id })).directory}/${plainName(path)}`;
  let failure: string | undefined;
  const report = new Report((_, text, failed) => {
    if (failed) failure = text;
  });
  const ticker = setInterval(() => onProgress(report.bytes), PROGRESS_MS);
  await copy([{ path }], { host, path: target }, { signal }, report).finally(() => clearInterval(ticker));
  if (failure !== undefined) throw new HawserError(`${basename(path)}: ${failure}`);
  await host.ask(finishUpload, { id });
  return target;
}

/** Takes uploads back, once the host can be reached. */
export function discardUploads(host: Host, ids: readonly string[]): void {
  for (const id of ids) host.underWay.ask(cancelUpload, { id }).catch(ignore);
}
