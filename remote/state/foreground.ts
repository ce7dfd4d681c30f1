// What has a session's terminal. On macOS that takes other programs, so nothing here blocks.
import { run } from '../../src/daemon/run';
import { macProgram, SYSTEM } from '../../src/platform';
import { readText } from '../../src/state/files';
import { directoryOf, processOf } from './processes';

export interface Foreground {
  /** The job's first process. It is the session's own while a shell waits at its prompt. */
  pid: number;
  cwd: string | undefined;
  /** The words of each command of the pipeline. macOS does not tell where a word with a space in it ends. */
  pipeline: string[][];
}

function fromProc(leader: number): Foreground | undefined {
  const group = processOf(leader)?.foregroundGroup ?? 0;
  if (group <= 0) return undefined;
  const children = readText(`/proc/${leader}/task/${leader}/children`)?.split(' ').filter(Boolean).map(Number) ?? [];
  const job = group === leader ? [] : children.filter((pid) => processOf(pid)?.group === group);
  const pids = job.length > 0 ? job : [group];
  return {
    pid: group,
    cwd: directoryOf(pids[0] ?? group) ?? directoryOf(leader),
    pipeline: pids.flatMap((pid) => {
      const line = readText(`/proc/${pid}/cmdline`)?.replace(/\0+$/, '');
      return line ? [line.split('\0')] : [];
    }),
  };
}

async function fromPs(leader: number): Promise<Foreground | undefined> {
  const ps = async (pid: number, column: string): Promise<string> =>
    (await run(macProgram('/bin/ps'), ['-p', String(pid), '-ww', '-o', column])).stdout.trim();
  const pid = Number(await ps(leader, 'tpgid='));
  if (!(pid > 0)) return undefined;
  const [line, files] = await Promise.all([
    ps(pid, 'command='),
    run(macProgram('/usr/sbin/lsof'), ['-a', '-p', String(pid), '-d', 'cwd', '-F', 'n']),
  ]);
  return { pid, cwd: /^n(\/.*)$/m.exec(files.stdout)?.[1], pipeline: line ? [line.split(' ')] : [] };
}

export async function foregroundOf(leader: number): Promise<Foreground | undefined> {
  return SYSTEM === 'macos' ? fromPs(leader) : fromProc(leader);
}
