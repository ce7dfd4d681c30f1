// Files that the user pastes into a session. The files themselves travel as in `cp`.
import * as v from 'valibot';
import { operation } from './calls';
import { Empty } from './json';
import { Text } from './session';

export const UPLOAD_LIMITS = { files: 20, bytes: 100 * 1024 * 1024, keptMs: 7 * 86_400_000 };

const UploadId = v.pipe(v.string(), v.regex(/^[0-9a-f]{12}$/));

export const anyPathExists = operation(
  'any-path-exists',
  v.object({ paths: v.pipe(v.array(Text), v.maxLength(UPLOAD_LIMITS.files)) }),
  v.object({ exists: v.boolean() }),
);

/** Makes a private directory for one file. */
export const beginUpload = operation('begin-upload', v.object({ id: UploadId }), v.object({ directory: Text }));

/** Makes what has arrived there private too. */
export const finishUpload = operation('finish-upload', v.object({ id: UploadId }), Empty);

/** Removes the directory with whatever has arrived. */
export const cancelUpload = operation('cancel-upload', v.object({ id: UploadId }), Empty);
