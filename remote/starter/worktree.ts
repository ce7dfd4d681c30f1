import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { lastLine, run } from '../../src/daemon/run';
import { HawserError } from '../../src/errors';

const CHECKOUT_MS = 10 * 60_000;

/** The worktree of `branch` for the repository at `directory`: the one that exists, or a new one beside the repository. */
export async function worktreeFor(directory: string, branch: string, env: Record<string, string>): Promise<string> {
  const tryGit = (...args: string[]): ReturnType<typeof run> =>
    run('git', args, { cwd: directory, env, timeoutMs: CHECKOUT_MS });
  const git = async (...args: string[]): Promise<string> => {
    const { ok, stdout, stderr } = await tryGit(...args);
    if (!ok) throw new HawserError(`cannot make a worktree of ${directory}: ${lastLine(stderr)}`);
    return stdout;
  };
  const listed = (await git('worktree', 'list', '--porcelain')).split('\n\n').map((block) => block.split('\n'));
  if (branch.startsWith('-') || !(await tryGit('check-ref-format', `refs/heads/${branch}`)).ok) {
    throw new HawserError(`"${branch}" is not a valid branch name`, 'usage');
  }
  const pathOf = (block: string[] | undefined): string | undefined => block?.[0]?.slice('worktree '.length);
  const known = pathOf(listed.find((block) => block.includes(`branch refs/heads/${branch}`)));
  if (known && existsSync(known)) return known;

  const main = pathOf(listed[0]) ?? directory;
  const path = known ?? join(dirname(main), `${basename(main)}.worktrees`, branch);
  const exists = (await git('for-each-ref', `refs/heads/${branch}`, `refs/remotes/*/${branch}`)) !== '';
  // --force here only lets git make again a worktree that it lists but that was deleted.
  await git('worktree', 'add', ...(known ? ['--force'] : []), ...(exists ? [path, branch] : ['-b', branch, path]));
  return path;
}
