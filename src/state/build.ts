import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { parseJson } from '../wire/json';

export const Build = v.object({
  version: v.string(),
  /** A hash of the bundle's files. */
  id: v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/)),
  builtAt: v.number(),
});
export type Build = v.InferOutput<typeof Build>;

const Manifest = v.object({ ...Build.entries, files: v.array(v.string()) });
export const MANIFEST_FILE = 'manifest.json';

/** The directory of the running bundle. Every process of hawser is one file in it. */
export function bundleDir(): string {
  return __dirname;
}

let manifest: v.InferOutput<typeof Manifest> | undefined;

function ownManifest(): v.InferOutput<typeof Manifest> {
  manifest ??= parseJson(Manifest, readFileSync(join(bundleDir(), MANIFEST_FILE)));
  return manifest;
}

export function ownBuild(): Build {
  const { version, id, builtAt } = ownManifest();
  return { version, id, builtAt };
}

export function bundleFiles(): string[] {
  return [...ownManifest().files, MANIFEST_FILE];
}

/** Builds are totally ordered and only a newer one replaces another, so two laptops cannot fight over a host. */
export function supersedes(mine: Build, theirs: Build): boolean {
  if (mine.id === theirs.id) return false;
  const rank = ({ version, builtAt }: Build): number[] => [
    ...[0, 1, 2].map((index) => Number.parseInt(version.split('.')[index] ?? '', 10) || 0),
    builtAt,
  ];
  const other = rank(theirs);
  return (
    (rank(mine)
      .map((value, index) => value - (other[index] ?? 0))
      .find(Boolean) ?? 0) > 0
  );
}
