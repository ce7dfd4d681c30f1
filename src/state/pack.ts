// The bundle as one blob for the way to a host: a line of JSON that lists the files, then their bytes, compressed.
// Brotli's window is long enough to see that the commands' bundles share most of their code.
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import * as v from 'valibot';
import { Count, parseJson } from '../wire/json';

const Listing = v.array(v.object({ name: v.string(), bytes: Count, executable: v.boolean() }));

export function pack(directory: string, names: readonly string[]): Buffer {
  const files = names.map((name) => ({ name, content: readFileSync(join(directory, name)) }));
  const listing = files.map(({ name, content }) => ({
    name,
    bytes: content.length,
    executable: name.endsWith('spawn-helper') || (statSync(join(directory, name)).mode & 0o100) !== 0,
  }));
  const all = Buffer.concat([Buffer.from(`${JSON.stringify(listing)}\n`), ...files.map(({ content }) => content)]);
  return brotliCompressSync(all, { params: { [constants.BROTLI_PARAM_QUALITY]: 4 } });
}

export function unpack(blob: Buffer, directory: string): void {
  const all = brotliDecompressSync(blob);
  let at = all.indexOf('\n') + 1;
  for (const { name, bytes, executable } of parseJson(Listing, all.subarray(0, at))) {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, all.subarray(at, at + bytes), { mode: executable ? 0o700 : 0o600 });
    at += bytes;
  }
}
