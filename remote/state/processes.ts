import { execFileSync } from 'node:child_process';
import { readlinkSync } from 'node:fs';
import { attempt } from '../../src/errors';
import { SYSTEM } from '../../src/platform';
import { namesIn, readText } from '../../src/state/files';

export interface Process {
  pid: number;
  parent: number;
  group: number;
  /** The Unix session's id. macOS does not tell it. */
  session?: number;
  /** The controlling terminal's name, where the session's id cannot be had. */
  terminal?: string;
  foregroundGroup: number;
  /** With the pid, this names one process for ever, so a reused pid is never mistaken for it. */
  started: string;
}

const HAS_PROC = SYSTEM !== 'macos';

function fromProc(pid: number | string): Process | undefined {
  const stat = readText(`/proc/${pid}/stat`);
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (!fields || fields[0] === 'Z') return undefined;
  return {
    pid: Number(pid),
    parent: Number(fields[1]),
    group: Number(fields[2]),
    session: Number(fields[3]),
    foregroundGroup: Number(fields[5]),
    started: fields[19] ?? '',
  };
}

function ps(...args: string[]): string {
  return (
    attempt(() => execFileSync('/bin/ps', args, { encoding: 'utf8', env: { LC_ALL: 'C', TZ: 'UTC' } }).trim()) ?? ''
  );
}

function fromPs(...selection: string[]): Process[] {
  return ps(...selection, '-o', 'pid=,ppid=,pgid=,tty=,tpgid=,state=,lstart=')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields.length > 6 && !fields[5]?.startsWith('Z'))
    .map(([pid, parent, group, tty = '?', foregroundGroup, , ...started]) => ({
      pid: Number(pid),
      parent: Number(parent),
      group: Number(group),
      terminal: tty.startsWith('?') ? undefined : tty,
      foregroundGroup: Number(foregroundGroup),
      started: started.join(' '),
    }));
}

export function processOf(pid: number): Process | undefined {
  return HAS_PROC ? fromProc(pid) : fromPs('-p', String(pid))[0];
}

/** Linux counts starts in hundredths of a second. */
const TICK_MS = 10;

/** How much earlier than this process an ancestor began, where that can be had without starting `ps`. */
export function headStartMs(pid: number): number {
  const [own, other] = HAS_PROC ? [fromProc(process.pid), fromProc(pid)] : [];
  return own && other ? Math.max(0, (Number(own.started) - Number(other.started)) * TICK_MS) : 0;
}

export function allProcesses(): Process[] {
  if (!HAS_PROC) return fromPs('-A');
  return namesIn('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => fromProc(pid) ?? []);
}

function bootId(): string {
  return (HAS_PROC && readText('/proc/sys/kernel/random/boot_id')?.trim()) || '';
}

/** Tells one process from any other, also across reboots. Undefined if it is not running. */
export function birthmarkOf(pid: number): string | undefined {
  const started = processOf(pid)?.started;
  return started && `${bootId()} ${started}`;
}

/** Whether the process may be running in a PID namespace that this one cannot see into. */
export function mayBeHidden(birthmark: string): boolean {
  return HAS_PROC && birthmark.startsWith(`${bootId()} `);
}

export function commandLineOf(pid: number): string {
  const line = HAS_PROC
    ? readText(`/proc/${pid}/cmdline`)?.replaceAll('\0', ' ')
    : ps('-p', String(pid), '-ww', '-o', 'command=');
  return line?.trim() ?? '';
}

export function directoryOf(pid: number): string | undefined {
  return HAS_PROC ? attempt(() => readlinkSync(`/proc/${pid}/cwd`)) : undefined;
}

const SIGTERM_BIT = 1 << 14;
const INTERACTIVE_SHELL = /^(\S*\/|-)?(bash|zsh|fish|t?csh|[adk]?sh|dash|nu)( --?[a-bd-z]+)*$/;

export function ignoresTermination(pid: number): boolean {
  const status = HAS_PROC ? readText(`/proc/${pid}/status`) : undefined;
  const mask = /^SigIgn:\s*\w*(\w{4})$/m.exec(status ?? '')?.[1] ?? '0';
  return (Number.parseInt(mask, 16) & SIGTERM_BIT) !== 0 || INTERACTIVE_SHELL.test(commandLineOf(pid));
}
