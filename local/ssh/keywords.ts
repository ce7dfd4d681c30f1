// Every keyword of ssh_config(5), and what hawser does about it. docs/ssh.md has the same table.
import type { SshConfig } from './config';

const words = (text: string): string[] => text.trim().split(/\s+/);

export const KEYWORDS = {
  /** They work with either transport. */
  honoured: words(`
    AddKeysToAgent AddressFamily BatchMode BindAddress CanonicalDomains CanonicalizeFallbackLocal CanonicalizeHostname
    CanonicalizeMaxDots CanonicalizePermittedCNAMEs ChallengeResponseAuthentication Ciphers ClearAllForwardings
    Compression ConnectTimeout DynamicForward ForwardAgent GatewayPorts GlobalKnownHostsFile HashKnownHosts Host
    HostKeyAlgorithms HostKeyAlias Hostname IdentitiesOnly IdentityAgent IdentityFile IgnoreUnknown Include
    KbdInteractiveAuthentication KexAlgorithms LocalForward MACs Match NoHostAuthenticationForLocalhost
    NumberOfPasswordPrompts PasswordAuthentication PermitRemoteOpen Port PreferredAuthentications ProxyCommand ProxyJump
    PubkeyAcceptedAlgorithms PubkeyAcceptedKeyTypes PubkeyAuthentication RemoteForward RequiredRSASize SendEnv SetEnv
    StreamLocalBindUnlink StrictHostKeyChecking Tag TCPKeepAlive UpdateHostKeys User UserKnownHostsFile`),
  /** They matter only once there is a master, a certificate or a ticket, and that is what selects ssh. */
  onDemand: words(`
    CASignatureAlgorithms CertificateFile ControlPath GSSAPIAuthentication GSSAPIKexAlgorithms
    HostbasedAcceptedAlgorithms HostbasedKeyTypes`),
  /** Any value but ssh's own default selects ssh. So it does for a keyword that is in none of these lists. */
  needsSsh: words(`
    BindInterface CheckHostIP ConnectionAttempts FingerprintHash GSSAPIClientIdentity GSSAPIDelegateCredentials
    GSSAPIKeyExchange GSSAPIRenewalForcesRekey GSSAPIServerIdentity GSSAPITrustDns HostbasedAuthentication IPQoS
    KbdInteractiveDevices KnownHostsCommand PKCS11Provider ProxyUseFdpass RekeyLimit RevokedHostKeys
    SecurityKeyProvider VerifyHostKeyDNS VersionAddendum VisualHostKey`),
  /** They concern ssh's own terminal, log, lifetime and keep-alives, or only refine something in `unhonoured`. */
  irrelevant: words(`
    ControlMaster ControlPersist EnableEscapeCommandline EnableSSHKeysign EscapeChar ForkAfterAuthentication
    ForwardX11Timeout ForwardX11Trusted LogLevel LogVerbose PermitLocalCommand RequestTTY ServerAliveCountMax
    ServerAliveInterval SessionType StdinNull SyslogFacility TunnelDevice WarnWeakCrypto XAuthLocation`),
  /** Neither transport does what they ask, and `-v` and `doctor` say so. */
  unhonoured: words(`
    ChannelTimeout ExitOnForwardFailure ForwardX11 LocalCommand ObscureKeystrokeTiming RemoteCommand
    StreamLocalBindMask Tunnel`),
};

type Class = keyof typeof KEYWORDS;

const KNOWN = new Map(
  Object.entries(KEYWORDS).flatMap(([kind, names]) => names.map((name) => [name.toLowerCase(), { name, kind }])),
);

/** The values of honoured keywords that only ssh can act on. */
const VALUES_FOR_SSH: Record<string, string> = {
  addkeystoagent: 'ask',
  pubkeyauthentication: 'host-bound',
};

/** They decide which host keys count. To log in without them would be to trust what the user does not. */
export const TRUST_KEYWORDS = ['CheckHostIP', 'KnownHostsCommand', 'RevokedHostKeys', 'VerifyHostKeyDNS'];

function changed(config: SshConfig, defaults: SshConfig, wanted: Class): string[] {
  return config.keywords.flatMap((keyword) => {
    const { name, kind } = KNOWN.get(keyword) ?? { name: keyword, kind: 'needsSsh' };
    const differs = config.all(keyword).join('\n') !== defaults.all(keyword).join('\n');
    return kind === wanted && differs ? [name] : [];
  });
}

/** The settings that ssh2 would not follow. */
export function keywordsForSsh(config: SshConfig, defaults: SshConfig): string[] {
  const byValue = Object.entries(VALUES_FOR_SSH).flatMap(([keyword, value]) =>
    config.get(keyword) === value ? [`${KNOWN.get(keyword)?.name} ${value}`] : [],
  );
  return [...changed(config, defaults, 'needsSsh'), ...byValue];
}

/** The settings that ssh would act on and that no transport does. */
export function unhonouredKeywords(config: SshConfig, defaults: SshConfig): string[] {
  const actedOn = (name: string): boolean =>
    config.on(name.toLowerCase()) && (name !== 'LocalCommand' || config.on('permitlocalcommand'));
  // Since OpenSSH 9.5 ssh hides the timing of keys without being asked to.
  return [...new Set([...changed(config, defaults, 'unhonoured'), 'ObscureKeystrokeTiming'])].filter(actedOn);
}
