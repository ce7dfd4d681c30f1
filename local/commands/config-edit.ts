import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { configPath, loadConfig } from '../../src/config/load';
import { configTemplate } from '../../src/config/template';
import { causeOf, HawserError } from '../../src/errors';
import type { Flags } from '../core/laptop';

/** Opens the config in the user's editor, and checks it afterwards. A missing file starts as the commented template. */
export async function configEdit(flags: Flags): Promise<number> {
  const path = configPath(flags.config);
  try {
    mkdirSync(dirname(path), { recursive: true });
    if (!existsSync(path)) writeFileSync(path, configTemplate(), { mode: 0o600, flag: 'wx' });
  } catch (error) {
    throw new HawserError(`cannot create ${path}: ${causeOf(error)}`);
  }
  // The editor is a shell command, as for git. The path stays an argument.
  const editor = process.env.VISUAL || process.env.EDITOR || 'vi';
  const { status } = spawnSync('/bin/sh', ['-c', `${editor} "$1"`, 'sh', path], { stdio: 'inherit' });
  if (status !== 0) throw new HawserError(`the editor (${editor}) failed; set EDITOR, or edit ${path} yourself`);
  await loadConfig(path);
  return 0;
}
