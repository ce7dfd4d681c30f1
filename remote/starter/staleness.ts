// What a login fixes for as long as it lasts, and whether a new one would fix it differently.

import { statSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import { run } from '../../src/daemon/run';
import { attempt } from '../../src/errors';
import { SYSTEM } from '../../src/platform';
import { namesIn } from '../../src/state/files';
import { shortName } from '../../src/state/ids';

const READ_AT_LOGIN = [
  '/etc/environment',
  '/etc/default/locale',
  '/etc/security/pam_env.conf',
  '/etc/security/limits.conf',
  '/etc/security/group.conf',
  '/etc/login.defs',
  '/etc/pam.d/sshd',
  '/etc/pam.d/common-session',
  '/etc/ssh/sshd_config',
];
const DIRECTORIES_READ_AT_LOGIN = ['/etc/security/limits.d', '/etc/ssh/sshd_config.d'];

const HOME_FILES_READ_AT_CHANNEL = [
  '.ssh/environment',
  '.bashrc',
  '.zshenv',
  '.cshrc',
  '.tcshrc',
  '.config/fish/config.fish',
];
const FILES_READ_AT_CHANNEL = ['/etc/bash.bashrc', '/etc/bashrc', '/etc/zshenv', '/etc/zsh/zshenv'];

export interface Staleness {
  /** The same for as long as nothing changes further. */
  key: string;
  what: string;
}

function changedAt(path: string): number {
  return attempt(() => statSync(path).ctimeMs) ?? 0;
}

/** Each group that the account's and this process's lists disagree on. macOS looks membership up at each use. */
async function groupChanges(user: string, since: number): Promise<string[]> {
  const { ok, stdout } = SYSTEM === 'linux' ? await run('id', ['-G', '--', user]) : { ok: false, stdout: '' };
  if (!ok) return [];
  const due = stdout.trim().split(' ').map(Number);
  const held = process.getgroups?.() ?? [];
  const gained = due.filter((group) => !held.includes(group));
  // PAM can add groups of its own, so one too many counts only after a change.
  const lost = changedAt('/etc/group') > since ? held.filter((group) => !due.includes(group)) : [];
  if (gained.length + lost.length === 0) return [];
  const entries = await run('getent', ['group', ...[...gained, ...lost].map(String)]);
  return [`your groups (${entries.stdout.match(/^[^:\n]+/gm)?.join(', ') ?? [...gained, ...lost].join(', ')})`];
}

/** What has changed on the host since a login that was made `ageMs` ago and got `shell`. */
export async function staleness(ageMs: number, shell: string | undefined): Promise<Staleness | undefined> {
  const since = Date.now() - ageMs;
  const account = attempt(() => userInfo());
  const files = [
    ...READ_AT_LOGIN,
    join(homedir(), '.pam_environment'),
    ...DIRECTORIES_READ_AT_LOGIN.flatMap((path) => [path, ...namesIn(path).map((name) => join(path, name))]),
  ].filter((path) => changedAt(path) > since);
  const newShell = account?.shell && account.shell !== shell && changedAt('/etc/passwd') > since;
  const what = [
    ...(account ? await groupChanges(account.username, since) : []),
    ...(newShell ? ['your shell'] : []),
    ...files,
  ].join(', ');
  return what ? { what, key: shortName([what, ...files.map(changedAt)].join()) } : undefined;
}

/** Gives a mark that stays the same for as long as a new channel would read the same. None where sshd runs a script for each. */
export function channelMark(): string | undefined {
  if ([join(homedir(), '.ssh/rc'), '/etc/ssh/sshrc'].some(changedAt)) return undefined;
  return [...HOME_FILES_READ_AT_CHANNEL.map((name) => join(homedir(), name)), ...FILES_READ_AT_CHANNEL]
    .map(changedAt)
    .join();
}
