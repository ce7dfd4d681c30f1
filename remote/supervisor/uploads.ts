import { chmodSync, existsSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../src/errors';
import { namesIn, privateDirectory, remove } from '../../src/state/files';
import type { Places } from '../../src/state/paths';
import { type Route, route } from '../../src/wire/calls';
import { anyPathExists, beginUpload, cancelUpload, finishUpload, UPLOAD_LIMITS } from '../../src/wire/upload';

export function uploadRoutes(places: Places): Route[] {
  const directoryOf = (id: string): string => privateDirectory(join(places.subdirectory('uploads'), id));
  return [
    route(anyPathExists, ({ paths }) => ({ exists: paths.some((path) => existsSync(path)) })),
    route(beginUpload, ({ id }) => ({ directory: directoryOf(id) })),
    route(cancelUpload, ({ id }) => {
      remove(join(places.dir, 'uploads', id));
      return {};
    }),
    route(finishUpload, ({ id }) => {
      for (const name of namesIn(directoryOf(id))) chmodSync(join(directoryOf(id), name), 0o600);
      return {};
    }),
  ];
}

export function removeOldUploads({ dir }: Places): void {
  for (const id of namesIn(join(dir, 'uploads'))) {
    const path = join(dir, 'uploads', id);
    if (attempt(() => Date.now() - lstatSync(path).mtimeMs > UPLOAD_LIMITS.keptMs)) remove(path);
  }
}
