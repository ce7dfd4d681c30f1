// The paths in a paste, in the forms that terminals give to a dropped file.
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { attempt } from '../../src/errors';
import { UPLOAD_LIMITS } from '../../src/wire/upload';

export interface PastedFile {
  path: string;
  bytes: number;
}

/** The narrow space that macOS puts into the names of screenshots comes unescaped, and parts no words. */
const WORD = /(?:[^ \t\r\n'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gsu;

function unquoted(word: string): string {
  return word.replace(
    /\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gsu,
    (_, escaped, single, double) => escaped ?? single ?? double.replace(/\\([\\"$`])/g, '$1'),
  );
}

function fileAt(written: string): PastedFile | undefined {
  return attempt(() => {
    const path = written.startsWith('file://') ? fileURLToPath(written) : written;
    const found = path.startsWith('/') ? statSync(path) : undefined;
    return found?.isFile() ? { path, bytes: found.size } : undefined;
  });
}

/** The laptop's files that a paste names. None unless it is nothing but their paths. */
export function pastedFiles(text: string): PastedFile[] {
  const lines = text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
  const words = /[^ \t\r\n]/.test(text.replace(WORD, '')) ? [] : (text.match(WORD) ?? []).map(unquoted);
  // A URL may have a quote in it that quotes nothing.
  for (const paths of [words, lines, text.trim().split(/[ \t\r\n]+/)]) {
    const files = paths.length > UPLOAD_LIMITS.files ? [] : paths.flatMap((path) => fileAt(path) ?? []);
    if (files.length > 0 && files.length === paths.length) return files;
  }
  return [];
}

/** A path as a terminal would give it for a dropped file. */
export function asDropped(path: string): string {
  return path.replace(/[\x00-\x1f\x7f-\x9f]/g, '').replace(/[^\p{L}\p{M}\p{N}_./@+-]/gu, '\\$&');
}
