import * as v from 'valibot';
import { operation } from './calls';
import { Empty } from './json';

const WatchedFile = v.object({ path: v.pipe(v.string(), v.maxLength(4096)), inode: v.number() });
export type WatchedFile = v.InferOutput<typeof WatchedFile>;

/** From a keeper to the supervisor. The answer comes once one of the files is gone, or another is in its place. */
export const watchFiles = operation(
  'watch-files',
  v.object({ files: v.pipe(v.array(WatchedFile), v.maxLength(8)) }),
  Empty,
);
