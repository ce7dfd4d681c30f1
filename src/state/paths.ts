import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { attempt, ignore } from '../errors';
import { privateDirectory } from './files';
import { shortName } from './ids';
import { ownDirectory, spareSocketDir } from './machine';
import { stateRoot } from './root';

/** macOS allows 103 bytes in a socket's path, and the longest name that hawser binds has 31. */
const MAX_SOCKET_DIR_BYTES = 71;

export function expandHome(path: string): string {
  return path === '~' || path.startsWith('~/') ? join(homedir(), path.slice(1)) : path;
}

/** A path as the host reads it: `~` and relative paths start at the home directory. */
export function fromHome(path: string): string {
  return resolve(homedir(), expandHome(path));
}

function canHoldSockets(directory: string): boolean {
  const path = join(directory, `probe-${process.pid}`);
  const server = createServer().on('error', ignore).listen(path);
  const bound = existsSync(path);
  server.close();
  return bound;
}

/** Where one user keeps state on one machine. Homes are shared between machines; sockets and pids are not. */
export class Places {
  readonly dir: string;
  private chosenSocketDir: string | undefined;

  constructor(dir = ownDirectory(stateRoot())) {
    this.dir = dir;
  }

  /** A supervisor on a socket of the user's choice has sessions of its own. */
  static forSocket(path: string | undefined): Places {
    const usual = new Places();
    return path === undefined ? usual : new Places(`${usual.dir}+${shortName(resolve(path)).slice(0, 8)}`);
  }

  /** A subdirectory, made if it is missing. */
  subdirectory(name: string): string {
    privateDirectory(this.dir);
    return privateDirectory(join(this.dir, name));
  }

  get socketDirIsStable(): boolean {
    return this.socketDir.startsWith(this.dir);
  }

  /** Checked, and made again if it was deleted, each time that it is asked for. */
  get socketDir(): string {
    this.chosenSocketDir ??= this.chooseSocketDir();
    return privateDirectory(this.chosenSocketDir);
  }

  socket(name: string): string {
    return join(this.socketDir, name);
  }

  private chooseSocketDir(): string {
    const usual = join(privateDirectory(this.dir), 'run');
    const marker = join(this.dir, 'no-sockets');
    const elsewhere = spareSocketDir(this.dir);
    if (Buffer.byteLength(usual) > MAX_SOCKET_DIR_BYTES || existsSync(marker)) return elsewhere;
    if (existsSync(usual)) return usual;
    if (canHoldSockets(this.dir)) {
      attempt(() => mkdirSync(usual, 0o700));
      return usual;
    }
    attempt(() => writeFileSync(marker, ''));
    return elsewhere;
  }
}
