import { HawserError } from '../../src/errors';

/** All that decides how a host is logged in to. */
export interface LoginSpec {
  destination: string;
  sshOptions: string[];
  sshConfig?: string;
  transport: 'auto' | 'ssh2' | 'openssh';
  socksProxy?: string;
}

const USER = String.raw`[\p{L}\p{N}_][\p{L}\p{N}_.@+\\-]*@`;
const MACHINE = String.raw`[\p{L}\p{N}_][\p{L}\p{N}_.+/%-]*|\[[\w:.%-]+\]`;
/** Nothing that ssh could take for an option, or that a ProxyCommand's shell would act on. */
const HOST = new RegExp(
  `^(ssh://(?:${USER})?(?:${MACHINE})(?::\\d{1,5}(?=:|$))?|(?:${USER})?(?:${MACHINE}))(?::(.*))?$`,
  'su',
);
const MAX_HOST_CHARACTERS = 255;

/** Splits `HOST[:REST]`. */
export function splitHost(text: string): [host: string, rest: string | undefined] {
  const [, host, rest] = (text.length < 8192 && HOST.exec(text)) || [];
  if (!host || host.length > MAX_HOST_CHARACTERS) {
    throw new HawserError(
      `"${text.slice(0, 80)}" does not start with a host; write it like devbox:work, me@box:work, [::1]:work or local:work`,
      'usage',
    );
  }
  return [host, rest];
}

/** The arguments that name a destination to ssh, which takes a port and brackets only in a URL. */
export function destinationArguments(destination: string): string[] {
  const [host, port] = splitHost(destination.replace(/^ssh:\/\//, ''));
  if (port !== undefined && !/^\d{1,5}$/.test(port))
    throw new HawserError(`"${destination}" is not a destination; write [USER@]HOST[:PORT]`, 'usage');
  return [...(port ? ['-p', port] : []), '--', host.replace(/\[(.*)\]/, '$1')];
}
