// The receiving end of `cp`: where scp would put things, and what rsync's options do.
import { mkdirSync, readFileSync, realpathSync, statSync, unlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { attempt, causeOf, codeOf, HawserError } from '../errors';
import type { Destination } from '../wire/copy';
import { Deletion } from './deletion';
import { DirectorySink, parentOf } from './directory-sink';
import { compileExcludes } from './excludes';
import { CONTENTS, type Item } from './messages';
import { type Arrival, type Finishing, type Sink, SKIP, type Step, settledBy } from './sink';
import { wantingPatterns } from './wanted';

/** The directory that things go into and, if the one source is to be renamed, its new name. */
function placeFor(path: string, { single, recursive, dryRun }: Destination): { directory: string; name?: string } {
  const refuse = (cause: string): never => {
    throw new HawserError(`${path}: ${cause}`);
  };
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) return { directory: realpathSync.native(path) };
    if (found && !single) refuse('it is not a directory, so it cannot take several sources');
    if (found && !found.isFile()) refuse('it is not a file or directory');
    if (!found && single && path.endsWith('/') && !recursive) refuse('no such directory');
    // A link is written through, as cp does.
    const real = found ? realpathSync.native(path) : `${realpathSync.native(dirname(path))}/${basename(path)}`;
    if (single) return { directory: dirname(real), name: basename(real) };
    if (!dryRun) mkdirSync(real);
    return { directory: real };
  } catch (error) {
    if (error instanceof HawserError) throw error;
    return refuse(codeOf(error) === 'ENOENT' ? `${dirname(path)} does not exist` : causeOf(error));
  }
}

/**
 * Stands in a directory that a copy has made under a new name, until that copy ends. Run again, the command would
 * otherwise find a directory at DEST and put a second copy into it.
 */
const UNFINISHED = '/.unfinished.hawser-part';

export class CopySink implements Sink {
  private readonly sink: DirectorySink;
  private readonly deletion: Deletion | undefined;
  private readonly places = new Map<string, Buffer>();
  /** Items that something of another kind stands in the way of, and all that lies beneath them. */
  private readonly blocked = new Map<string, Buffer | undefined>();
  private readonly directory: Buffer;
  private readonly newName: string | undefined;
  private marker: Buffer | undefined;
  readonly itemizes: boolean;

  /** `path` is absolute. */
  constructor(
    path: string,
    private readonly options: Destination,
  ) {
    const { recursive, dryRun, fsync, clobber, patterns } = options;
    const { directory, name } = placeFor(path, options);
    const excludes = compileExcludes(options.excludes);
    const named = patterns && wantingPatterns(patterns, recursive);
    // A source that is a link is sent as what it leads to.
    const asked = named && ((item: Item): boolean => named(item) && (item.kind !== 'link' || item.path.includes('/')));
    const isOnly = (source: string): boolean => !options.single || this.places.size === 0 || this.places.has(source);
    this.directory = Buffer.from(directory === '/' ? '' : directory);
    this.newName = name;
    this.itemizes = options.itemize;
    this.deletion = options.delete ? new Deletion(excludes, dryRun) : undefined;
    this.sink = new DirectorySink(directory, {
      ...{
        dryRun,
        fsync,
        overwrite: clobber,
        widenDirectories: true,
        keepOwner: true,
        keepMode: !recursive || !clobber,
      },
      wanted: (item) =>
        asked?.(item) !== false &&
        isOnly(item.path.split('/', 1)[0] ?? '') &&
        !excludes(item.path, item.kind === 'directory'),
      placeOf: (source) => this.placeOf(source),
    });
  }

  arrival(item: Item): Arrival {
    const { sink, deletion, options, blocked } = this;
    if (blocked.has(parentOf(item.path))) {
      blocked.set(item.path, undefined);
      return settledBy(() => (options.dryRun ? { ...SKIP, changed: true } : SKIP));
    }
    if (sink.objectionTo(item)) return sink.arrival(item);
    const place = sink.locate(item.path);
    const found = deletion || !options.clobber ? sink.existing(item) : undefined;
    const isDirectory = item.kind === 'directory';
    const fits = !found || found.isDirectory() === isDirectory;
    deletion?.keep(place);
    if (found && !options.clobber && !isDirectory) return settledBy(() => SKIP);
    if (found && fits && isDirectory) deletion?.watch(place, item.path);
    // DEST itself is never deleted.
    const isDest = this.newName !== undefined && !item.path.includes('/');
    if (isDest && isDirectory && !options.dryRun) return this.marking(item, place);
    if (fits || !deletion || !options.clobber || isDest) return sink.arrival(item);
    blocked.set(item.path, place);
    return settledBy(() => (options.dryRun ? { ...SKIP, changed: true } : SKIP));
  }

  finish(finishing: Finishing): boolean {
    const { deletion, marker } = this;
    if (marker) deletion?.keep(marker);
    if (marker && !this.options.dryRun) attempt(() => unlinkSync(marker));
    const obstacles = [...this.blocked].flatMap(([path, place]) => (place ? [{ path, place }] : []));
    if (deletion && !finishing.flawless)
      finishing.note(CONTENTS, 'nothing was deleted, because not everything could be copied');
    if (finishing.flawless) deletion?.run(finishing);
    const stuck = obstacles.filter(
      ({ path, place }) => !(finishing.flawless && deletion?.remove(place, path, finishing)),
    );
    for (const { path } of stuck) finishing.fail(path, 'something of another kind with that name is in the way');
    this.sink.finish(finishing);
    return obstacles.length > 0 && stuck.length === 0 && !this.options.dryRun;
  }

  private marking(item: Item, place: Buffer): Arrival {
    const arrival = this.sink.arrival(item);
    const first = async (): Promise<Step> => {
      const step = await arrival.first();
      this.marker = Buffer.concat([place, Buffer.from(UNFINISHED)]);
      writeFileSync(this.marker, item.path, { encoding: 'latin1', flag: 'wx', mode: 0o600 });
      return step;
    };
    return { ...arrival, first };
  }

  private continues(source: string): boolean {
    const marker = Buffer.concat([this.directory, Buffer.from(UNFINISHED)]);
    if (!this.options.single || attempt(() => readFileSync(marker, 'latin1')) !== source) return false;
    this.marker = marker;
    return true;
  }

  private placeOf(source: string): Buffer {
    const known = this.places.get(source);
    if (known) return known;
    const name = this.newName === undefined ? Buffer.from(source, 'latin1') : Buffer.from(this.newName);
    const whole = this.newName === undefined && (this.continues(source) || source === CONTENTS);
    const plain =
      whole && this.directory.length > 0 ? this.directory : Buffer.concat([this.directory, Buffer.from('/'), name]);
    // scp goes through a link that it finds. A host could have planted one, so that is only for the user's own sources.
    const place = (!this.options.patterns && attempt(() => realpathSync.native(plain, 'buffer'))) || plain;
    this.places.set(source, place);
    return place;
  }
}
