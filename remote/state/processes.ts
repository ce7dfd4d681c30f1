import { execFileSync } from 'node:child_process';
import { readlinkSync } from 'node:fs';
import { attempt } from '../../src/errors';
import { namesIn, readText } from '../../src/state/files';

export interface Process {
  pid: number;
  parent: number;
  /** The Unix session's id on Linux. Elsewhere only the controlling terminal's name can be had. */
  session: string;
  foregroundGroup: number;
  /** With the pid, this names one process for ever, so a reused pid is never mistaken for it. */
  started: string;
}

const HAS_PROC = process.platform === 'linux';

function fromProc(pid: number | string): Process | undefined {
  const stat = readText(`/proc/${pid}/stat`);
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (!fields || fields[0] === 'Z') return undefined;
  return {
    pid: Number(pid),
    parent: Number(fields[1]),
    session: fields[3] ?? '',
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
  return ps(...selection, '-o', 'pid=,ppid=,tty=,tpgid=,state=,lstart=')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields.length > 5 && !fields[4]?.startsWith('Z'))
    .map(([pid, parent, tty = '', group, , ...started]) => ({
      pid: Number(pid),
      parent: Number(parent),
      session: tty,
      foregroundGroup: Number(group),
      started: started.join(' '),
    }));
}

export function processOf(pid: number): Process | undefined {
  return HAS_PROC ? fromProc(pid) : fromPs('-p', String(pid))[0];
}

export function allProcesses(): Process[] {
  if (!HAS_PROC) return fromPs('-ax');
  return namesIn('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => fromProc(pid) ?? []);
}

/** What `Process.session` is for members of the Unix session that `leader` starts on `terminal`. */
export function sessionOf(leader: number, terminal: string): string {
  return HAS_PROC ? String(leader) : terminal.replace('/dev/', '');
}

/** Tells one process from any other, also across reboots. Undefined if it is not running. */
export function birthmarkOf(pid: number): string | undefined {
  const started = processOf(pid)?.started;
  return started && `${readText('/proc/sys/kernel/random/boot_id')?.trim() ?? ''} ${started}`;
}

export function commandLineOf(pid: number): string {
  const line = HAS_PROC
    ? readText(`/proc/${pid}/cmdline`)?.replaceAll('\0', ' ')
    : ps('-p', String(pid), '-o', 'command=');
  return line?.trim() ?? '';
}

export function directoryOf(pid: number): string | undefined {
  return attempt(() => readlinkSync(`/proc/${pid}/cwd`));
}

const SIGTERM_BIT = 1 << 14;
const INTERACTIVE_SHELL = /^(\S*\/|-)?(bash|zsh|fish|t?csh|[adk]?sh|dash|nu)( --?[a-bd-z]+)*$/;

export function ignoresTermination(pid: number): boolean {
  const mask = /^SigIgn:\s*\w*(\w{4})$/m.exec(readText(`/proc/${pid}/status`) ?? '')?.[1] ?? '0';
  return (Number.parseInt(mask, 16) & SIGTERM_BIT) !== 0 || INTERACTIVE_SHELL.test(commandLineOf(pid));
}
