// A Node for a host that has none: the laptop's own, or the one that npm has for the host's platform.
import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as v from 'valibot';
import { lastLine, run } from '../../src/daemon/run';
import { attempt, HawserError } from '../../src/errors';
import { namesIn, remove } from '../../src/state/files';
import { parseJson } from '../../src/wire/json';

/** The platforms' packages do not all have the same releases, so the newest of this line is taken. */
const NODE_LINE = '22';
const Release = v.object({ version: v.pipe(v.string(), v.regex(/^[\d.]+$/)), 'dist.integrity': v.string() });
export const FETCH_MS = 10 * 60_000;
/** A smaller binary keeps its engine in shared libraries, as Debian's and Homebrew's do. */
const SELF_CONTAINED_BYTES = 30 * 1024 * 1024;

const SYSTEMS: Record<string, string> = { Linux: 'linux', Darwin: 'darwin' };
const MACHINES: Record<string, string> = { x86_64: 'x64', amd64: 'x64', aarch64: 'arm64', arm64: 'arm64' };

/** `linux-x64` and the like, from what uname says. */
export function platformOf(system: string, machine: string, libc: string): string | undefined {
  return Object.hasOwn(SYSTEMS, system) && Object.hasOwn(MACHINES, machine) && libc !== 'musl'
    ? `${SYSTEMS[system]}-${MACHINES[machine]}`
    : undefined;
}

export function ownNode(platform: string): Buffer | undefined {
  const fits =
    platform === `${process.platform}-${process.arch}` && statSync(process.execPath).size > SELF_CONTAINED_BYTES;
  return fits ? readFileSync(process.execPath) : undefined;
}

export async function fetchNode(platform: string, signal: AbortSignal): Promise<Buffer> {
  const name = `${platform === 'darwin-arm64' ? 'node-bin' : 'node'}-${platform}`;
  const directory = mkdtempSync(join(tmpdir(), 'hawser-node-'));
  const failure = (cause: string): HawserError =>
    new HawserError(`cannot fetch ${name} for the host: ${cause}; install Node 20 or later there`, 'host-setup');
  const must = async (program: string, ...args: string[]): Promise<string> => {
    const { ok, stdout, stderr } = await run(program, args, { cwd: directory, signal, timeoutMs: FETCH_MS });
    if (!ok) throw failure(lastLine(stderr.replace(/^.*complete log.*$/m, '')));
    return stdout.trim();
  };
  try {
    const listing = await must('npm', 'view', '--json', `${name}@${NODE_LINE}`, 'version', 'dist.integrity');
    const releases = [attempt(() => parseJson(v.union([v.array(Release), Release]), listing)) ?? []].flat();
    const [newest] = releases.sort((a, b) => b.version.localeCompare(a.version, 'en', { numeric: true }));
    if (!newest) throw failure(`npm has no release of Node ${NODE_LINE} with an integrity hash`);
    await must('npm', 'pack', '--ignore-scripts', `${name}@${newest.version}`);
    const [archive = ''] = namesIn(directory, '.tgz');
    const digest = createHash('sha512')
      .update(readFileSync(join(directory, archive)))
      .digest('base64');
    if (newest['dist.integrity'] !== `sha512-${digest}`) throw failure('it failed its integrity check');
    await must('tar', '-xzf', archive, 'package/bin/node');
    return readFileSync(join(directory, 'package/bin/node'));
  } finally {
    remove(directory);
  }
}
