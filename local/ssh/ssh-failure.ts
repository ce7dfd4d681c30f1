import { lastLine } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';

/** What the last words of the system's ssh mean, whether hawser ran it or a ProxyCommand did. */
export function sshFailure(stderr: string, host: string): HawserError {
  // All that ssh says of a proxy that failed is that it closed. The proxy said why.
  const cause = stderr.replace(
    /^(kex_exchange_identification: |Connection closed by UNKNOWN|stdio forwarding failed).*$/gm,
    '',
  );
  const detail = lastLine(cause) || lastLine(stderr) || 'ssh ended without a word';
  if (/HOST IDENTIFICATION HAS CHANGED/.test(stderr)) {
    return new HawserError(
      `the host key of ${host} has changed. Someone may be intercepting the connection; run ssh to it for the details`,
      'host-key',
    );
  }
  if (/Host key verification failed|host key.*revoked|revoked host key/i.test(stderr)) {
    return new HawserError(
      `the host key of ${host} is ${/revoked/i.test(stderr) ? 'revoked' : 'not known, or was not accepted'}; run ssh to it for the details`,
      'host-key',
    );
  }
  if (/Bad server host key/.test(stderr))
    return new HawserError(`the host key of ${host} is refused: ${detail}`, 'host-key');
  const refusal = /^.*(Permission denied \(|Too many authentication failures|Authentication failed).*$/m
    .exec(stderr)?.[0]
    .trim();
  return refusal
    ? new HawserError(`${refusal} Check your keys, or try ssh -v`, 'login')
    : new HawserError(`cannot reach ${host}: ${detail}`, 'unreachable');
}
