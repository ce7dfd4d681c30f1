import * as v from 'valibot';
import { HawserError } from '../../src/errors';
import { quote } from '../../src/text/quote';
import { NAME_RULE, SessionName } from '../../src/wire/session';

export const LOCAL = 'local';

export interface Target {
  host: string;
  name: string | undefined;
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

export function checkName(name: string): string {
  if (!v.safeParse(SessionName, name).success)
    throw new HawserError(`"${name.slice(0, 80)}" cannot name a session: ${NAME_RULE}`, 'usage');
  return name;
}

export function parseTarget(text: string): Target {
  const [host, name] = splitHost(text);
  return { host, name: name === '-' ? name : name ? checkName(name) : undefined };
}

export function parseHost(text: string): string {
  const [host, rest] = splitHost(text);
  if (rest) throw new HawserError(`this takes a host, not a session; did you mean ${host}?`, 'usage');
  return host;
}

/** A target as it would be typed. */
export function spell(host: string, name: string): string {
  return quote(`${host}:${name}`);
}

/** The arguments that name a destination to ssh, which takes a port and brackets only in a URL. */
export function destinationArguments(destination: string): string[] {
  const [host, port] = splitHost(destination.replace(/^ssh:\/\//, ''));
  if (port !== undefined && !/^\d{1,5}$/.test(port))
    throw new HawserError(`"${destination}" is not a destination; write [USER@]HOST[:PORT]`, 'usage');
  return [...(port ? ['-p', port] : []), '--', host.replace(/\[(.*)\]/, '$1')];
}
