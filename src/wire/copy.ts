import * as v from 'valibot';
import { operation } from './calls';
import { Count } from './json';
import { Opening } from './streams';

export const MAX_PATTERN_CHARACTERS = 4096;
const Path = v.pipe(v.string(), v.maxLength(MAX_PATTERN_CHARACTERS), v.excludes('\0'));

const Selection = v.object({ recursive: v.boolean(), excludes: v.array(Path) });

/** How a `cp` treats its DEST. */
export const Destination = v.object({
  ...Selection.entries,
  /** There is one source, which may therefore be renamed. */
  single: v.boolean(),
  /** If the sources are on a host: the paths that it was asked for. Nothing else is taken. */
  patterns: v.optional(v.array(Path)),
  clobber: v.boolean(),
  delete: v.boolean(),
  dryRun: v.boolean(),
  fsync: v.boolean(),
  itemize: v.boolean(),
});
export type Destination = v.InferOutput<typeof Destination>;

/** Opens a resumable stream of transfer frames, on which a courier receives at `path`. */
export const copyIn = operation(
  'copy-in',
  v.object({ ...Opening.entries, path: Path, base: v.optional(Path), options: Destination }),
  v.object({}),
);

/** Opens one on which a courier sends what the patterns match. A relative one starts at `base`, or at the home. */
export const copyOut = operation(
  'copy-out',
  v.object({
    ...Opening.entries,
    ...Selection.entries,
    patterns: v.array(Path),
    base: v.optional(Path),
    totals: v.boolean(),
  }),
  v.object({ sources: Count }),
);

export const MAX_COMPLETIONS = 2000;

/** To the supervisor: the paths that begin with `prefix`, a directory's with a slash at its end. */
export const completePath = operation(
  'complete-path',
  v.object({ prefix: Path, base: v.optional(Path) }),
  v.object({ paths: v.pipe(v.array(v.string()), v.maxLength(MAX_COMPLETIONS)) }),
);
