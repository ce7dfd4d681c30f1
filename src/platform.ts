import { release } from 'node:os';

export type System = 'linux' | 'macos';

/** Tests set this to `linux`, `macos` or `wsl`, to run another system's branches with stand-ins. */
const STAGED = process.env.HAWSER_SYSTEM;

/** Whose conventions this machine follows. */
export const SYSTEM: System = (STAGED ? STAGED === 'macos' : process.platform === 'darwin') ? 'macos' : 'linux';

/** Linux inside Windows, where the browser, the clipboard and the notices are Windows'. */
export const IS_WSL = STAGED
  ? STAGED === 'wsl'
  : SYSTEM === 'linux' && (process.env.WSL_DISTRO_NAME !== undefined || /microsoft/i.test(release()));

/** Where a Mac keeps one of its own programs. Tests put a stand-in on PATH. */
export function macProgram(path: string): string {
  return STAGED ? path.slice(path.lastIndexOf('/') + 1) : path;
}
