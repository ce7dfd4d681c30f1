import * as v from 'valibot';
import { HawserError } from '../../src/errors';
import { quote } from '../../src/text/quote';
import { NAME_RULE, SessionName } from '../../src/wire/session';
import { splitHost } from '../ssh/destination';

export const LOCAL = 'local';

export interface Target {
  host: string;
  name: string | undefined;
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

/** As for scp, a colon before any slash makes `HOST:PATH`. Anything else is a path on this machine. */
export function parsePlace(text: string): { host?: string; path: string } {
  if (!/^(ssh:\/\/)?([^/:]+|[^/]*\[[^/]+\]):/.test(text)) return { path: text };
  const [host, path = ''] = splitHost(text);
  return { host, path };
}

/** A destination with its user or port replaced, in a form that is also a host's name. */
export function withUserAndPort(destination: string, user: string | undefined, port: number | undefined): string {
  const [account, ownPort] = splitHost(destination.replace(/^ssh:\/\//, ''));
  const named = user === undefined ? account : `${user}@${account.slice(account.lastIndexOf('@') + 1)}`;
  return parseHost((port ?? ownPort) ? `ssh://${named}:${port ?? ownPort}` : named);
}
