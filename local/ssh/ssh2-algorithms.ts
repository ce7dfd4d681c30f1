import type { Algorithms } from 'ssh2';
import type { SshConfig } from './config';
import type { HostKeys } from './host-keys';
import { BeyondSsh2 } from './needs';

/** What ssh2 has, the fastest first. Only what ssh_config also allows is offered. */
const KEX = [
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp256',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
  'diffie-hellman-group14-sha256',
  'diffie-hellman-group16-sha512',
  'diffie-hellman-group18-sha512',
  'diffie-hellman-group-exchange-sha256',
] as const;
const CIPHERS = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'aes128-ctr',
  'aes192-ctr',
  'aes256-ctr',
  'chacha20-poly1305@openssh.com',
] as const;
const MACS = [
  'hmac-sha2-256-etm@openssh.com',
  'hmac-sha2-512-etm@openssh.com',
  'hmac-sha2-256',
  'hmac-sha2-512',
  'hmac-sha1-etm@openssh.com',
  'hmac-sha1',
] as const;
export const HOST_KEYS = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
] as const;

export function algorithmsFor(config: SshConfig, hostKeys: HostKeys): Algorithms {
  const allowed = <Name extends string>(names: readonly Name[], option: string): Name[] => {
    const common = names.filter((name) => config.list(option).includes(name));
    if (common.length === 0) throw new BeyondSsh2(`any of ${config.get(option)}`);
    return common;
  };
  return {
    kex: allowed(KEX, 'kexalgorithms'),
    cipher: allowed(CIPHERS, 'ciphers'),
    hmac: allowed(MACS, 'macs'),
    serverHostKey: hostKeys.order(allowed(HOST_KEYS, 'hostkeyalgorithms')),
    compress: config.on('compression') ? ['zlib@openssh.com', 'none'] : ['none', 'zlib@openssh.com'],
  };
}
