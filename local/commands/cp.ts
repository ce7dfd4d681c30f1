import { Progress } from '../../src/cli/progress';
import { attend } from '../../src/cli/transfer-task';
import { HawserError } from '../../src/errors';
import { copy, type Place } from '../core/copy';
import type { Flags } from '../core/laptop';
import { withOwnLogin } from '../core/login-options';
import { LOCAL, parsePlace } from '../core/target';
import { loadLaptop } from './laptop';

export interface CopyFlags extends Flags {
  recursive?: boolean;
  exclude?: string[];
  delete?: boolean;
  dryRun?: boolean;
  clobber?: boolean;
  fsync?: boolean;
  timeout?: number;
  port?: number;
  quiet?: boolean;
}

export async function cp(words: string[], flags: CopyFlags): Promise<number> {
  const written = words.map(parsePlace);
  const laptop = await loadLaptop(withOwnLogin({ ...flags, sshPort: flags.sshPort ?? flags.port }));
  const sources = written.map(
    ({ host, path }): Place => ({ host: host === undefined ? undefined : laptop.host(host), path }),
  );
  const to = sources.pop();
  if (!to || sources.length === 0)
    throw new HawserError('give SOURCE and DEST, as in: hawser cp notes.txt devbox:', 'usage');
  if (!sources.some(({ host }) => host)) to.host ??= laptop.host(LOCAL);
  const progress = new Progress(flags.dryRun || flags.quiet ? false : undefined);
  const { recursive, dryRun, clobber, fsync } = flags;
  const options = {
    recursive,
    dryRun,
    clobber,
    fsync,
    delete: flags.delete,
    excludes: flags.exclude,
    itemize: dryRun || flags.verbose,
    totals: progress.shown,
  };
  try {
    await attend({ progress, repeatable: true }, flags.timeout, (supervision) =>
      copy(sources, to, { ...options, ...supervision, onStart: () => progress.begin() }, progress.connected()),
    );
    return progress.conclude('copied');
  } finally {
    progress.stop();
  }
}
