// Loads the files of a build with the code that V8 compiled from them last time, which shortens a command's
// start. Node has a cache of its own only from version 22. This file is read before any cache, so it imports little.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { attempt } from '../errors';
import { stateRoot } from './root';

/** The build begins each file with a comment that holds a hash of the rest. V8 itself compares only the length. */
const STAMP = /^\/\/([0-9a-f]{16})\n/;
/** Of each file, for other builds and other Nodes that share the home. */
const KEPT_VERSIONS = 3;

const loaded = new Map<string, { exports: unknown }>();

/** It is code, so only what this user alone could write counts. */
function readOwn(path: string): Buffer | undefined {
  const file = fs.openSync(path, 'r');
  try {
    const { uid, mode } = fs.fstatSync(file);
    return uid === process.getuid?.() && !(mode & 0o022) ? fs.readFileSync(file) : undefined;
  } finally {
    fs.closeSync(file);
  }
}

/** Makes no state directory, and writes into none that is another user's. */
function save(directory: string, name: string, version: string, script: Script): void {
  if (fs.statSync(stateRoot()).uid !== process.getuid?.()) return;
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const others = fs
    .readdirSync(directory)
    .filter((entry) => entry.startsWith(`${name}-`))
    .map((entry) => ({ path: join(directory, entry), at: fs.statSync(join(directory, entry)).mtimeMs }))
    .sort((a, b) => b.at - a.at);
  for (const { path } of others.slice(KEPT_VERSIONS - 1)) fs.unlinkSync(path);
  const path = join(directory, `${name}-${version}`);
  const draft = fs.openSync(`${path}.${process.pid}`, 'w', 0o600);
  try {
    fs.writeFileSync(draft, script.createCachedData());
    // V8 trusts what it reads, so a power cut must not leave a part of it.
    fs.fsyncSync(draft);
  } finally {
    fs.closeSync(draft);
  }
  fs.renameSync(`${path}.${process.pid}`, path);
}

/** As `require` does for a file beside this one, and for those that it requires in turn. */
export function loadCached(name: string): unknown {
  const known = loaded.get(name);
  if (known) return known.exports;
  const filename = join(__dirname, name);
  const source = fs.readFileSync(filename, 'utf8');
  const stamp = STAMP.exec(source)?.[1];
  const version = `${stamp}-${process.version}-${process.arch}`;
  const directory = attempt(() => stamp && join(stateRoot(), 'compiled'));
  const cachedData = directory ? attempt(() => readOwn(join(directory, `${name}-${version}`))) : undefined;
  const script = new Script(`(function (exports, require, module, __filename, __dirname) {${source}\n})`, {
    filename,
    cachedData,
  });
  const own = { exports: {} };
  const requireCached = (id: string): unknown => (/^\.\/[\w-]+\.cjs$/.test(id) ? loadCached(id.slice(2)) : require(id));
  script.runInThisContext()(own.exports, requireCached, own, filename, __dirname);
  loaded.set(name, own);
  if (directory && (!cachedData || script.cachedDataRejected)) attempt(() => save(directory, name, version, script));
  return own.exports;
}
