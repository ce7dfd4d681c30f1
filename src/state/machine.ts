// Which directory of a home, perhaps a shared one, belongs to this machine. A directory is named after the machine
// that made it and never moves, because running keepers and older versions of hawser know it by its path.
import { existsSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import * as v from 'valibot';
import { attempt } from '../errors';
import { macProgram, SYSTEM } from '../platform';
import { namesIn, privateDirectory, readJson, readText, writeWhole } from './files';
import { shortName } from './ids';

const OWNER_FILE = 'machine.json';
/** Linux gives the namespace that holds the machine's own host name this number. */
const OUTERMOST_NAMESPACE = 'uts:[4026531838]';
const ON_MAC = SYSTEM === 'macos';

/** The ids are hashed, because a machine id is not for others to see. */
const Machine = v.object({
  format: v.literal(1),
  /** Its present host name. */
  name: v.string(),
  /** Names the installed system. Machines and containers made from one image may share it. Empty if unknown. */
  system: v.string(),
  /** Names the running kernel, and the container within it. */
  boot: v.string(),
  container: v.string(),
  /** The addresses of physical network cards. */
  cards: v.array(v.string()),
});
export type Machine = v.InferOutput<typeof Machine>;

export interface MachineDirectory {
  name: string;
  /** Missing in a directory that an older version made. */
  owner: Machine | undefined;
}

function output(program: string, ...args: string[]): string | undefined {
  const { execFileSync }: typeof import('node:child_process') = require('node:child_process');
  return attempt(() => execFileSync(macProgram(program), args, { encoding: 'utf8' }).trim());
}

function ownName(): string {
  // A Mac's host name follows the network that it is on.
  const name = (ON_MAC && output('/usr/sbin/scutil', '--get', 'LocalHostName')) || hostname();
  return name.replace(/[^\w.-]|^\./g, '_') || 'machine';
}

function nameSpaceOf(pid: string): string | undefined {
  return attempt(() => readlinkSync(`/proc/${pid}/ns/uts`));
}

function ownCards(): string[] {
  if (nameSpaceOf('self') !== OUTERMOST_NAMESPACE) return [];
  return namesIn('/sys/class/net')
    .filter((card) => existsSync(`/sys/class/net/${card}/device`))
    .flatMap((card) => readText(`/sys/class/net/${card}/address`)?.trim() || [])
    .map(shortName);
}

function ownSystem(): string {
  const id = ON_MAC
    ? /"IOPlatformUUID" = "(.*)"/.exec(output('/usr/sbin/ioreg', '-rd1', '-c', 'IOPlatformExpertDevice') ?? '')?.[1]
    : (readText('/etc/machine-id') || readText('/var/lib/dbus/machine-id'))?.trim();
  return id ? shortName(id) : '';
}

function ownMachine(system: string): Machine {
  const known = { format: 1 as const, name: ownName(), system, cards: [] };
  // A Mac's id is its hardware's, and says it all.
  if (ON_MAC) return { ...known, boot: system || shortName(known.name), container: '' };
  return {
    ...known,
    boot: shortName(readText('/proc/sys/kernel/random/boot_id') ?? known.name),
    // A namespace's number is used again, so the time at which its first process started goes with it.
    container: `${nameSpaceOf('self')} ${
      readText('/proc/1/stat')
        ?.replace(/^.*\) /s, '')
        .split(' ')[19]
    }`,
  };
}

/** A container may get its machine id only when some package is installed, and a sandbox may hide it. */
function isSameSystem(a: Machine, b: Machine): boolean {
  return a.system === b.system || !a.system || !b.system;
}

function isSameRun(a: Machine, b: Machine): boolean {
  return isSameSystem(a, b) && a.boot === b.boot && a.container === b.container;
}

/**
 * The name of the directory that is `me`'s, or is to be. `running` counts what this machine has listening in a
 * directory, which is the only sign of whose an older version's directory is once the name has changed.
 */
export function chooseDirectory(
  me: Machine,
  directories: readonly MachineDirectory[],
  running: (name: string) => { sessions: number; sockets: number },
): string {
  const usual = `@${me.name}`;
  const ofThisSystem = (fits: (owner: Machine) => boolean): string | undefined =>
    directories.find(({ owner }) => owner && isSameSystem(owner, me) && fits(owner))?.name;
  const known =
    ofThisSystem((owner) => isSameRun(owner, me) && owner.name === me.name) ??
    ofThisSystem((owner) => isSameRun(owner, me)) ??
    ofThisSystem((owner) => owner.name === me.name) ??
    ofThisSystem((owner) => owner.boot !== me.boot && owner.cards.some((card) => me.cards.includes(card)));
  if (known) return known;
  const inUse = directories
    .flatMap(({ name, owner }) =>
      !owner || (isSameSystem(owner, me) && owner.boot === me.boot) ? [{ name, ...running(name) }] : [],
    )
    .filter(({ sockets }) => sockets > 0)
    .sort((a, b) => Number(b.name === usual) - Number(a.name === usual));
  const adopted = inUse.find(({ sessions }) => sessions > 0) ?? inUse[0];
  if (adopted) return adopted.name;
  const taken = directories.some(({ name, owner }) => name === usual && owner);
  return taken ? `${usual}-${shortName(me.system + me.boot + me.container).slice(0, 6)}` : usual;
}

/** The paths under which processes of this machine have bound Unix sockets, one a line. */
function boundSockets(): string[] {
  if (ON_MAC) return output('/usr/sbin/netstat', '-anf', 'unix')?.split('\n') ?? [];
  // A container that shares the network is in the kernel's list too, but has a host name of its own.
  const own = nameSpaceOf('self');
  const held = new Set(
    namesIn('/proc')
      .filter((pid) => /^\d+$/.test(pid) && nameSpaceOf(pid) === own)
      .flatMap((pid) => namesIn(`/proc/${pid}/fd`).map((fd) => attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)))),
  );
  return (readText('/proc/net/unix') ?? '').split('\n').filter((line) => held.has(`socket:[${line.split(/ +/)[6]}]`));
}

/** Where a directory's sockets go if it cannot hold them. */
export function spareSocketDir(directory: string): string {
  return `/tmp/hawser-${process.getuid?.()}-${shortName(directory)}`;
}

export function ownerOf(directory: string): Machine | undefined {
  return readJson(join(directory, OWNER_FILE), Machine);
}

/** The directories of all machines that use this state. Those with a `+` belong to a supervisor on a chosen socket. */
export function machineNames(root: string): string[] {
  return namesIn(root).filter((name) => /^@[^+]+$/.test(name));
}

/** Finds this machine's directory under `root`, and notes in it whose it is. */
export function ownDirectory(root: string, { renamed = false } = {}): string {
  const system = ownSystem();
  // Asking a Mac for its name takes another program, which every command would wait for.
  const byHardware =
    ON_MAC && system && !renamed && machineNames(root).find((name) => ownerOf(join(root, name))?.system === system);
  if (byHardware) return join(root, byHardware);
  const me = ownMachine(system);
  const usual = join(root, `@${me.name}`);
  const last = ownerOf(usual);
  if (last && isSameRun(last, me) && last.name === me.name && last.system === system) return usual;

  me.cards = ownCards();
  let bound: string[] | undefined;
  const running = (name: string): { sessions: number; sockets: number } => {
    const socketDirs = [join(root, name, 'run'), spareSocketDir(join(root, name))];
    const files = socketDirs.flatMap((directory) => namesIn(directory));
    if (files.length === 0) return { sessions: 0, sockets: 0 };
    bound ??= boundSockets();
    return {
      sessions: files.filter((file) => file.endsWith('.agent')).length,
      sockets: bound.filter((line) => socketDirs.some((directory) => line.includes(` ${directory}/`))).length,
    };
  };
  const directories = machineNames(root).map((name) => ({ name, owner: ownerOf(join(root, name)) }));
  const directory = join(root, chooseDirectory(me, directories, running));
  const text = JSON.stringify(me);
  if (readText(join(directory, OWNER_FILE)) !== text)
    attempt(() => writeWhole(join(privateDirectory(directory), OWNER_FILE), text));
  return directory;
}
