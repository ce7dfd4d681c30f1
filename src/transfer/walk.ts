import { lstatSync, readdirSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { causeOf } from '../errors';
import { modeOf } from './attributes';
import type { Excludes } from './excludes';
import { isSparse } from './holes';
import { type Item, MAX_DEPTH, MAX_PATH_BYTES } from './messages';
import { isPartialName } from './partial-file';

export interface Source {
  path: Buffer;
  /** What it is called at the other end. */
  name: Buffer;
  /** If it is a link, what that leads to is sent. */
  follow?: boolean;
}

export interface Pipe {
  stream: Readable;
  /** Called at the stream's end. Rejects if that end was a cut. */
  confirmEnd(): Promise<void>;
}

export type Offered =
  { item: Item; path: Buffer; stats: Stats } | { item: Item; pipe: Pipe } | { failed: string; cause: string };

const SLASH = Buffer.from('/');

function kindOf(stats: Stats): Item['kind'] | undefined {
  if (stats.isSymbolicLink()) return 'link';
  if (stats.isDirectory()) return 'directory';
  return stats.isFile() ? 'file' : undefined;
}

function* visit(
  path: Buffer,
  name: string,
  depth: number,
  recursive: boolean,
  excludes?: Excludes,
): Generator<Offered> {
  let children: Buffer[] = [];
  try {
    // As in cp, "link/" means the directory that the link leads to.
    const stats = path.at(-1) === 0x2f ? statSync(path) : lstatSync(path);
    const kind = kindOf(stats);
    if (excludes?.(name, kind === 'directory')) return;
    if (!kind) throw new Error('it is not a file, directory or link');
    if (kind === 'directory' && !recursive) throw new Error('it is a directory; add -r');
    if (depth > MAX_DEPTH) throw new Error(`it lies deeper than ${MAX_DEPTH} directories`);
    if (name.length > MAX_PATH_BYTES) throw new Error(`its path has over ${MAX_PATH_BYTES} bytes`);
    if (isPartialName(name.slice(name.lastIndexOf('/') + 1)))
      throw new Error('it is left from a transfer that is not complete; finish that one, or delete this');
    if (kind === 'directory') children = readdirSync(path, 'buffer').sort(Buffer.compare);
    const target = kind === 'link' ? readlinkSync(path, 'latin1') : undefined;
    const size = kind === 'file' ? stats.size : 0;
    const sparse = (kind === 'file' && isSparse(stats)) || undefined;
    yield {
      item: {
        kind,
        path: name,
        size,
        mode: modeOf({ kind, mode: stats.mode }),
        mtimeMs: stats.mtimeMs,
        target,
        sparse,
      },
      path,
      stats,
    };
  } catch (error) {
    yield { failed: name, cause: causeOf(error) };
  }
  for (const child of children)
    yield* visit(Buffer.concat([path, SLASH, child]), `${name}/${child.toString('latin1')}`, depth + 1, true, excludes);
}

/** Everything under the sources, each directory before what it holds. Only one branch is in memory at a time. */
export function* walk(sources: readonly Source[], recursive: boolean, excludes?: Excludes): Generator<Offered> {
  const files = new Map<string, Buffer>();
  for (const { path, name: bytes, follow } of sources) {
    const name = bytes.toString('latin1');
    try {
      const real = follow ? realpathSync.native(path, 'buffer') : path;
      const twin = files.get(name);
      if (follow && !lstatSync(real).isDirectory()) files.set(name, real);
      if (!twin) yield* visit(real, name, 1, recursive, excludes);
      else if (!twin.equals(real)) throw new Error('an earlier source has the same name');
    } catch (error) {
      yield { failed: name, cause: causeOf(error) };
    }
  }
}

export function pipeOffer(pipe: Pipe): Offered {
  return { item: { kind: 'pipe', path: 'stdin', size: 0, mode: 0o600, mtimeMs: Date.now() }, pipe };
}
