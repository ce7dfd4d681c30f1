import { existsSync } from 'node:fs';
import type { SshConfig } from './config';
import { HostKeys } from './host-keys';
import { hasControlMaster } from './openssh';

/** Options that decide which host keys count. Logging in without them would trust what the user does not. */
export const TRUST_OPTIONS = ['knownhostscommand', 'revokedhostkeys', 'verifyhostkeydns'];
const LOGIN_OPTIONS = [
  'pkcs11provider',
  'hostbasedauthentication',
  'gssapikeyexchange',
  'proxyusefdpass',
  'bindinterface',
];

function hasCertificate(config: SshConfig): boolean {
  return [...config.paths('certificatefile'), ...config.paths('identityfile').map((path) => `${path}-cert.pub`)].some(
    (path) => existsSync(path),
  );
}

/** What in a route's configuration ssh2 cannot do, if anything. */
export function needBeyondSsh2(route: readonly SshConfig[]): string | undefined {
  for (const config of route) {
    const option = [...TRUST_OPTIONS, ...LOGIN_OPTIONS].find((key) => config.on(key));
    if (option) return `the option ${option}`;
    if (hasCertificate(config)) return 'a user certificate';
    if (new HostKeys(config).usesCertificates) return 'a host certificate';
    if (hasControlMaster(config)) return 'an existing ControlMaster';
  }
  return undefined;
}
