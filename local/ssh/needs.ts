// Whether a login needs the system's ssh, as far as that can be told before it begins.
import { existsSync } from 'node:fs';
import { isListening } from '../../src/daemon/sockets';
import { HawserError } from '../../src/errors';
import type { SshConfig } from './config';
import { HostKeys } from './host-keys';
import { keywordsForSsh } from './keywords';

/** ssh2 cannot do what this login needs, and the system's ssh may. */
export class BeyondSsh2 extends HawserError {
  constructor(readonly need: string) {
    super(`ssh2 cannot use ${need}; choose --transport auto or openssh`, 'login');
  }
}

export async function hasControlMaster(config: SshConfig): Promise<boolean> {
  const path = config.get('controlpath');
  return path !== undefined && isListening(config.path(path));
}

function hasCertificate(config: SshConfig): boolean {
  const besideKeys = config.paths('identityfile').map((path) => `${path}-cert.pub`);
  return [...config.paths('certificatefile'), ...besideKeys].some((path) => existsSync(path));
}

/** What in a route's configuration ssh2 cannot do, if anything. */
export async function needBeyondSsh2(route: readonly SshConfig[], defaults: SshConfig): Promise<string | undefined> {
  for (const config of route) {
    const where = config === route.at(-1) ? '' : ` of ${config.destination}`;
    const keywords = keywordsForSsh(config, defaults);
    if (keywords.length > 0) return `the option${keywords.length > 1 ? 's' : ''} ${keywords.join(', ')}${where}`;
    if (hasCertificate(config)) return `a user certificate${where}`;
    if (new HostKeys(config).usesCertificates) return `a host certificate${where}`;
    if (await hasControlMaster(config)) return `an existing ControlMaster${where}`;
  }
  return undefined;
}
