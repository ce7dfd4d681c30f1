// `cp`: between the laptop and a host, or from one host to another through the laptop.
import { lstatSync, realpathSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import { attempt, causeOf, codeOf, HawserError } from '../../src/errors';
import type { DialedStream } from '../../src/stream/dialer';
import { hasWildcards } from '../../src/text/glob';
import { CopySink } from '../../src/transfer/copy-sink';
import { compileExcludes } from '../../src/transfer/excludes';
import { asWritten, originalBytes } from '../../src/transfer/paths';
import { receiveFiles } from '../../src/transfer/receiver';
import { relayFiles } from '../../src/transfer/relay';
import type { Report } from '../../src/transfer/report';
import { sendFiles } from '../../src/transfer/sender';
import { type Supervision, supervise } from '../../src/transfer/supervision';
import { type Source, walk } from '../../src/transfer/walk';
import { sourceName } from '../../src/transfer/wanted';
import { copyIn, copyOut, type Destination } from '../../src/wire/copy';
import { openCourier } from './courier';
import type { Host } from './host';

/** A path on a host, or without one on this machine. */
export interface Place {
  host?: Host;
  path: string;
}

export interface CopyOptions extends Supervision {
  recursive?: boolean;
  excludes?: readonly string[];
  delete?: boolean;
  dryRun?: boolean;
  clobber?: boolean;
  fsync?: boolean;
  /** The report is told of each file that is copied or deleted. */
  itemize?: boolean;
  /** Counts the files first, for a progress bar. */
  totals?: boolean;
}

function destination(options: CopyOptions, single: boolean, patterns?: string[]): Destination {
  const { recursive = false, excludes = [], dryRun = false, clobber = true, fsync = false, itemize = dryRun } = options;
  return {
    recursive,
    excludes: [...excludes],
    single,
    patterns,
    clobber,
    delete: options.delete === true,
    dryRun,
    fsync,
    itemize,
  };
}

function localSource(given: string): Source {
  const path = originalBytes(given);
  // As for scp, a tilde that the shell has left is just a character.
  const name = sourceName(path.toString('latin1').replace(/^~/, './~'));
  return { path, name: Buffer.from(name, 'latin1'), follow: true };
}

async function openIn(host: Host, path: string, options: Destination): Promise<DialedStream> {
  return (await openCourier(host, copyIn, { path, base: host.dialer.inheritance?.cwd, options }))[0];
}

async function push(paths: string[], to: Required<Place>, options: CopyOptions, report: Report): Promise<void> {
  const { recursive = false, totals = false } = options;
  const sources = paths.map(localSource);
  const excludes = compileExcludes(options.excludes ?? []);
  try {
    if (sources.length === 1) lstatSync(sources[0]?.path ?? '');
  } catch (error) {
    throw new HawserError(`${paths[0]}: ${causeOf(error)}`, codeOf(error) === 'ENOENT' ? 'not-found' : 'failed');
  }
  const stream = await openIn(to.host, to.path, destination(options, sources.length === 1));
  await supervise([stream], options, () =>
    sendFiles(stream, { items: () => walk(sources, recursive, excludes), totals }, report),
  );
}

async function pull(host: Host, patterns: string[], to: Place, options: CopyOptions, report: Report): Promise<void> {
  const { recursive, excludes } = destination(options, false);
  const request = {
    patterns,
    base: host.dialer.inheritance?.cwd,
    recursive,
    excludes,
    totals: options.totals === true,
  };
  const [from, { sources }] = await openCourier(host, copyOut, request);
  const single = patterns.length === 1 && (sources === 1 || !patterns.some(hasWildcards));
  const rules = destination(options, single, patterns);
  await supervise([from], options, async () => {
    if (!to.host) return receiveFiles(from, new CopySink(asWritten(to.path, process.cwd()), rules), report);
    const into = await openIn(to.host, to.path, rules);
    await supervise([from, into], options, () => relayFiles(from, into, report));
  });
}

/** The path as far as it can be told from here: real on this machine, and tidied on a host. */
function locate({ host, path }: Place): { machine: string; path: string } {
  if (host && !host.dialer.inheritance)
    return { machine: host.name, path: posix.resolve('/~', path.replace(/^~(\/|$)/, '')) };
  const absolute = asWritten(path, process.cwd());
  const real =
    attempt(() => realpathSync(absolute)) ?? attempt(() => join(realpathSync(dirname(absolute)), basename(absolute)));
  return { machine: '', path: real ?? absolute };
}

/** Such a copy would go on finding what it has just made. */
function refuseCopyIntoItself(source: Place, to: Place): void {
  const [from, into] = [locate(source), locate(to)];
  if (from.machine === into.machine && `${into.path}/`.startsWith(`${from.path.replace(/\/$/, '')}/`))
    throw new HawserError(`${source.path} cannot be copied into itself`, 'usage');
}

/** Copies as scp would. Files that fail are in the report; only a failure of the whole rejects. */
export async function copy(sources: readonly Place[], to: Place, options: CopyOptions, report: Report): Promise<void> {
  const hosts = new Set(sources.map(({ host }) => host));
  const [host] = hosts;
  if (hosts.size !== 1) throw new HawserError('the sources of one copy must all be on one machine', 'usage');
  if (options.delete && !options.recursive) throw new HawserError('--delete works on directories; add -r', 'usage');
  if (to.path === '' && !to.host) throw new HawserError('DEST is empty; write . for this directory', 'usage');
  if (options.recursive) for (const source of sources) refuseCopyIntoItself(source, to);
  const paths = sources.map(({ path }) => path);
  const once = (): Promise<void> => {
    if (host) return pull(host, paths, to, options, report);
    if (to.host) return push(paths, { host: to.host, path: to.path }, options, report);
    throw new HawserError('one side must be on a host, written HOST:PATH', 'usage');
  };
  await once();
  if (report.again) await once();
}
