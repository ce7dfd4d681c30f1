import { copyFileSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { bundleDir, bundleFiles, ownBuild } from '../state/build';
import { installBundle } from '../state/bundles';
import type { Places } from '../state/paths';
import { launch } from './launch';
import { logoutKills, planForLogout } from './logout';

function copyOwnBundle(directory: string): void {
  for (const file of bundleFiles()) {
    mkdirSync(dirname(join(directory, file)), { recursive: true, mode: 0o700 });
    copyFileSync(join(bundleDir(), file), join(directory, file));
  }
}

export async function startSupervisor(places: Places, path: string): Promise<void> {
  const { wrapper, warnings } = await planForLogout(await logoutKills());
  const bundle = installBundle(ownBuild().id, copyOwnBundle);
  await launch('supervisor', { orders: { dir: places.dir, path, warnings }, bundle, wrapper });
}
