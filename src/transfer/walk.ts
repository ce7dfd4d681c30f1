import { lstatSync, readdirSync, readlinkSync, type Stats, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { causeOf } from '../errors';
import { modeOf } from './attributes';
import { type Item, MAX_DEPTH, MAX_PATH_BYTES } from './messages';
import { isPartialName } from './partial-file';

export interface Source {
  path: Buffer;
  /** What it is called at the other end. */
  name: Buffer;
}

export interface Pipe {
  stream: Readable;
  /** Called at the stream's end. Rejects if that end was a cut. */
  confirmEnd(): Promise<void>;
}

export type Offered =
  { item: Item; path: Buffer; stats: Stats } | { item: Item; pipe: Pipe } | { failed: string; cause: string };

function kindOf(stats: Stats): Item['kind'] | undefined {
  if (stats.isSymbolicLink()) return 'link';
  if (stats.isDirectory()) return 'directory';
  return stats.isFile() ? 'file' : undefined;
}

function* visit(path: Buffer, name: string, depth: number, recursive: boolean): Generator<Offered> {
  let children: Buffer[] = [];
  try {
    // As in cp, "link/" means the directory that the link leads to.
    const stats = path.at(-1) === 0x2f ? statSync(path) : lstatSync(path);
    const kind = kindOf(stats);
    if (!kind) throw new Error('it is not a file, directory or link');
    if (kind === 'directory' && !recursive) throw new Error('it is a directory; add -r');
    if (depth > MAX_DEPTH) throw new Error(`it lies deeper than ${MAX_DEPTH} directories`);
    if (name.length > MAX_PATH_BYTES) throw new Error(`its path has over ${MAX_PATH_BYTES} bytes`);
    if (isPartialName(name.slice(name.lastIndexOf('/') + 1)))
      throw new Error('it is left from a transfer that is not complete; finish that one, or delete this');
    if (kind === 'directory') children = readdirSync(path, 'buffer').sort(Buffer.compare);
    const target = kind === 'link' ? readlinkSync(path, 'latin1') : undefined;
    const size = kind === 'file' ? stats.size : 0;
    yield {
      item: { kind, path: name, size, mode: modeOf({ kind, mode: stats.mode }), mtimeMs: stats.mtimeMs, target },
      path,
      stats,
    };
  } catch (error) {
    yield { failed: name, cause: causeOf(error) };
  }
  for (const child of children)
    yield* visit(
      Buffer.concat([path, Buffer.from('/'), child]),
      `${name}/${child.toString('latin1')}`,
      depth + 1,
      true,
    );
}

/** Everything under the sources, each directory before what it holds. Only one branch is in memory at a time. */
export function* walk(sources: readonly Source[], recursive: boolean): Generator<Offered> {
  for (const { path, name } of sources) yield* visit(path, name.toString('latin1'), 1, recursive);
}

export function pipeOffer(pipe: Pipe): Offered {
  return { item: { kind: 'pipe', path: 'stdin', size: 0, mode: 0o600, mtimeMs: Date.now() }, pipe };
}
