import { join } from 'node:path';
import { causeOf, HawserError } from '../../src/errors';

/** node-pty's native module. */
interface Binding {
  fork(
    file: string,
    args: string[],
    env: string[],
    cwd: string,
    cols: number,
    rows: number,
    uid: number,
    gid: number,
    utf8: boolean,
    helper: string,
    onExit: (code: number, signal: number) => void,
  ): { fd: number; pid: number; pty: string };
  resize(fd: number, cols: number, rows: number, pixelWidth: number, pixelHeight: number): void;
}

export function nativeDir(bundle: string): string {
  return join(bundle, 'native', `${process.platform}-${process.arch}`);
}

export function loadBinding(bundle: string): Binding {
  const module: { exports: Binding } = { exports: Object.create(null) };
  try {
    process.dlopen(module, join(nativeDir(bundle), 'pty.node'));
    return module.exports;
  } catch (error) {
    const remedy = /map segment|not permitted/.test(causeOf(error))
      ? 'its directory is mounted noexec; set XDG_STATE_HOME on the host to one that is not'
      : 'hawser needs Linux with glibc 2.28 or later, or macOS, on x64 or arm64';
    throw new HawserError(`cannot load the terminal module: ${remedy} (${causeOf(error)})`, 'host-setup');
  }
}
