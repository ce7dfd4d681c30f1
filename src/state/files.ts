import {
  chmodSync,
  closeSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { attempt, causeOf, HawserError } from '../errors';
import { parseJson, type Schema } from '../wire/json';

/** Makes a directory that only this user can enter, and refuses one that someone else owns. */
export function privateDirectory(path: string): string {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new HawserError(`cannot create ${path}: ${causeOf(error)}; set XDG_STATE_HOME to a writable directory`);
  }
  const found = lstatSync(path);
  if (!found.isDirectory() || found.uid !== process.getuid?.()) {
    throw new HawserError(`${path} is not a directory of your own; remove it, or set XDG_STATE_HOME elsewhere`);
  }
  if (found.mode & 0o077) chmodSync(path, 0o700);
  return path;
}

/** Readers see the old content or the new, never a part. */
export function writeWhole(path: string, content: string | Buffer, mode = 0o600): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, content, { mode });
    renameSync(draft, path);
  } catch (error) {
    remove(draft);
    throw error;
  }
}

/** Undefined if the file is missing or does not fit the schema. */
export function readJson<T>(path: string, schema: Schema<T>): T | undefined {
  return attempt(() => parseJson(schema, readFileSync(path)));
}

/** A file's bytes, or undefined if it has more. Devices and pipes do not tell their size, so it is found by reading. */
export function readUpTo(path: string, maxBytes: number): Buffer | undefined {
  const file = openSync(path, 'r');
  try {
    const bytes = Buffer.allocUnsafeSlow(maxBytes + 1);
    for (let at = 0; at < bytes.length; ) {
      const count = readSync(file, bytes, at, bytes.length - at, null);
      if (count === 0) return bytes.subarray(0, at);
      at += count;
    }
    return undefined;
  } finally {
    closeSync(file);
  }
}

export function readText(path: string): string | undefined {
  return attempt(() => readFileSync(path, 'utf8'));
}

export function namesIn(directory: string, suffix = ''): string[] {
  return (attempt(() => readdirSync(directory)) ?? []).filter((name) => name.endsWith(suffix));
}

export function remove(path: string): void {
  attempt(() => rmSync(path, { recursive: true, force: true }));
}
