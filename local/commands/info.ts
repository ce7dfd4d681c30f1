import { existsSync } from 'node:fs';
import { configPath } from '../../src/config/load';
import { bundleDir, ownBuild } from '../../src/state/build';
import { printJson } from '../../src/text/printable';
import { printLines, table } from '../../src/text/table';
import { PROTOCOL_VERSION } from '../../src/wire/calls';
import type { Flags } from '../core/laptop';
import { LocalDialer } from '../core/local-dialer';
import { LOCAL } from '../core/target';
import { laptopLogPath, runningTunnels } from '../tunnel/registry';
import { loadLaptop } from './laptop';

export async function info(flags: Flags & { json?: boolean }): Promise<number> {
  const laptop = await loadLaptop(flags);
  const local = new LocalDialer(flags.ctlSocket, false);
  const facts = {
    version: ownBuild().version,
    build: ownBuild().id,
    protocol: PROTOCOL_VERSION,
    node: process.version,
    platform: `${process.platform}-${process.arch}`,
    installDir: bundleDir(),
    configFile: configPath(flags.config),
    configExists: existsSync(configPath(flags.config)),
    stateDir: local.places.dir,
    socketDir: local.places.socketDir,
    logFile: laptopLogPath(laptop.places, laptop.settings(LOCAL).logFile),
    supervisorSocket: local.supervisorPath,
    supervisorPid: (await local.identify())?.pid ?? null,
    tunnels: (await runningTunnels(laptop.places)).map(({ name }) => name),
    session: process.env.HAWSER_SESSION_NAME ?? null,
  };
  if (flags.json) printJson(facts);
  else printLines(table(Object.entries(facts).map(([name, value]) => [name, String(value ?? '') || '-'])));
  return 0;
}

export async function protocolVersion({ json }: { json?: boolean }): Promise<number> {
  if (json) printJson({ protocol: PROTOCOL_VERSION });
  else printLines([String(PROTOCOL_VERSION)]);
  return 0;
}
