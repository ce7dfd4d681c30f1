import { HawserError } from '../../src/errors';
import { Report } from '../../src/transfer/report';
import { copy as copyPlaces, type Place } from '../core/copy';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { parsePlace } from '../core/target';
import type * as api from './hawser';

const PROGRESS_MS = 200;
const MAX_NAMED_FAILURES = 20;

export async function copy(
  laptop: Laptop,
  own: Host,
  sources: string[],
  dest: string,
  options: api.CopyOptions,
): Promise<api.CopyResult> {
  const { exclude, onChange, onProgress, signal, ...rest } = options;
  const placeOf = (text: string): Place => {
    if (text.startsWith(':')) return { host: own, path: text.slice(1) };
    const { host, path } = parsePlace(text);
    return {
      host: host === undefined ? undefined : host === own.name ? own : laptop.host(host).with({ signal }),
      path,
    };
  };
  const failures: string[] = [];
  const report = new Report((name, text, failed) => {
    if (!failed) own.notify(`${name}: ${text}`);
    else if (failures.length < MAX_NAMED_FAILURES) failures.push(`${name}: ${text}`);
  }, onChange);
  const tell = (): void => onProgress?.({ bytes: report.bytes + report.reusedBytes, totalBytes: report.totals?.bytes });
  const ticker = onProgress && setInterval(tell, PROGRESS_MS);
  const settings = { ...rest, excludes: exclude, itemize: onChange !== undefined, totals: onProgress !== undefined };
  await copyPlaces(sources.map(placeOf), placeOf(dest), settings, report).finally(() => clearInterval(ticker));
  tell();
  if (report.failures > 0) throw new HawserError(`${report.failures} failed: ${failures.join('; ')}`, 'incomplete');
  return { files: report.files, identical: report.identical, bytes: report.bytes };
}
