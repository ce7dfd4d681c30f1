import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { HawserError } from '../../src/errors';
import { Build, bundleDir, bundleFiles, MANIFEST_FILE, ownBuild } from '../../src/state/build';
import { readJson } from '../../src/state/files';
import { pack } from '../../src/state/pack';
import type { Attempt, Shell } from '../ssh/connection';
import { Dialogue } from './dialogue';
import { FETCH_MS, fetchNode, ownNode, platformOf } from './node-supply';
import { bundleScript, nodeScript, probeScript, type RelayOrders } from './scripts';

function sha256(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Returns why the binary does not run on the host, if it does not. */
async function uploadNode(dialogue: Dialogue, binary: Buffer, host: string): Promise<string | undefined> {
  const blob = await promisify(gzip)(binary, { level: 1, chunkSize: 1024 * 1024 });
  await dialogue.run(nodeScript(blob.length, sha256(binary)));
  const [outcome, ...why] = await dialogue.upload(blob, `copying Node to ${host}`);
  return outcome === 'installed' ? undefined : why.join(' ');
}

async function supplyNode(dialogue: Dialogue, platform: string, host: string, attempt: Attempt): Promise<void> {
  attempt.tell({ kind: 'notice', text: `${host} has no Node 20 or later; supplying one from this machine` });
  const own = ownNode(platform);
  if (own && (await uploadNode(dialogue, own, host)) === undefined) return;
  attempt.tell({ kind: 'notice', text: `fetching Node for ${platform} with npm` });
  attempt.expect('npm', 3 * FETCH_MS);
  const problem = await uploadNode(dialogue, await fetchNode(platform, attempt.signal), host);
  if (problem !== undefined)
    throw new HawserError(`Node does not run on ${host} (${problem}); install Node 20 or later there`, 'host-setup');
}

async function uploadBundle(dialogue: Dialogue): Promise<void> {
  const { id } = ownBuild();
  // hawser was upgraded under this tunnel. The clients start a new one, which has the files that go with it.
  if (readJson(join(bundleDir(), MANIFEST_FILE), Build)?.id !== id) process.exit(0);
  const blob = pack(bundleDir(), bundleFiles());
  await dialogue.run(
    bundleScript(dialogue.mark, readFileSync(join(bundleDir(), 'install.cjs'), 'utf8'), id, blob.length, sha256(blob)),
  );
  await dialogue.upload(blob, undefined);
}

/** Turns a shell on the host into a connection to its supervisor, installing whatever is missing on the way. */
export async function bootstrap(shell: Shell, host: string, relay: RelayOrders, attempt: Attempt): Promise<Duplex> {
  const dialogue = new Dialogue(shell, attempt, host);
  const [outcome, missing, libc = '', system = '', machine = ''] = await dialogue.run(
    probeScript(dialogue.mark, ownBuild().id, relay),
  );
  if (outcome === 'ready') return shell.stream;

  const platform = platformOf(system, machine, libc);
  if (!platform) {
    const described = `${system} ${machine}${libc === 'musl' ? ' with musl' : ''}`;
    throw new HawserError(
      `${host} runs ${described}, which is not supported; hawser needs Linux with glibc or macOS, on x64 or arm64`,
      'host-setup',
    );
  }
  if (missing === 'node') await supplyNode(dialogue, platform, host, attempt);
  attempt.tell({ kind: 'step', text: `installing hawser ${ownBuild().version} on ${host}` });
  await uploadBundle(dialogue);
  await dialogue.run('relay');
  return shell.stream;
}
