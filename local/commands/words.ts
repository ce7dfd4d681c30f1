// What the command line needs to know about a word: how it could go on, and whether it is a host.
import { namesIn } from '../../src/state/files';
import { isInKnownHosts, isNamedHost, knownHosts, knownPaths, knownTargets } from '../core/known-names';
import { type Flags, Laptop } from '../core/laptop';
import { parsePlace } from '../core/target';

export async function hosts(): Promise<string[]> {
  return knownHosts(await Laptop.load({}));
}

export async function targets(typed: string): Promise<string[]> {
  return knownTargets(await Laptop.load({}), typed);
}

/** `HOST:` and `HOST:PATH`. With `orFiles`, none if the word could as well be a file on this machine. */
export async function places(typed: string, orFiles: boolean): Promise<string[]> {
  const laptop = await Laptop.load({});
  const { host, path } = parsePlace(typed);
  if (host !== undefined) return knownPaths(laptop, host, path);
  if (orFiles && namesIn('.').some((name) => name.startsWith(typed))) return [];
  return knownHosts(laptop).flatMap((name) => (name.startsWith(typed) ? [`${name}:`] : []));
}

export async function isKnownHost(word: string, flags: Flags): Promise<boolean> {
  const laptop = await Laptop.load(flags);
  return /^\w[\w+-]*$/.test(word) && (isNamedHost(laptop, word) || (await isInKnownHosts(laptop, word)));
}
