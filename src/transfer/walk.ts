import { lstatSync, readdirSync, readlinkSync, type Stats, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { causeOf } from '../errors';
import { type Item, MAX_DEPTH } from './messages';

/** Ends the name of a file that is still arriving. */
export const PARTIAL_SUFFIX = '.hawser-part';

export interface Source {
  path: Buffer;
  /** What it is called at the other end. */
  name: Buffer;
}

export type Offered =
  { item: Item; path: Buffer; stats: Stats } | { item: Item; pipe: Readable } | { failed: string; cause: string };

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
    if (kind === 'directory') children = readdirSync(path, 'buffer').sort(Buffer.compare);
    const target = kind === 'link' ? readlinkSync(path, 'latin1') : undefined;
    const size = kind === 'file' ? stats.size : 0;
    yield { item: { kind, path: name, size, mode: stats.mode & 0o777, mtimeMs: stats.mtimeMs, target }, path, stats };
  } catch (error) {
    yield { failed: name, cause: causeOf(error) };
  }
  for (const child of children) {
    const text = child.toString('latin1');
    if (!text.endsWith(PARTIAL_SUFFIX))
      yield* visit(Buffer.concat([path, Buffer.from('/'), child]), `${name}/${text}`, depth + 1, true);
  }
}

/** Everything under the sources, each directory before what it holds. Only one branch is in memory at a time. */
export function* walk(sources: readonly Source[], recursive: boolean): Generator<Offered> {
  for (const { path, name } of sources) yield* visit(path, name.toString('latin1'), 1, recursive);
}

export function pipeOffer(pipe: Readable): Offered {
  return { item: { kind: 'pipe', path: 'stdin', size: 0, mode: 0o600, mtimeMs: Date.now() }, pipe };
}
