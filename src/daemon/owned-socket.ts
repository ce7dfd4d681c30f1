import { linkSync, lstatSync, readlinkSync, renameSync, symlinkSync, unlinkSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { now, sleep } from '../clock';
import { attempt, causeOf, codeOf, HawserError, ignore } from '../errors';
import { privateDirectory } from '../state/files';
import { randomId, shortName } from '../state/ids';
import { isDead } from './pids';
import { checkSocketPath, isListening, SOCKET_CHECK_MS } from './sockets';

const MAX_CONNECTIONS = 4096;
const STALE_LOCK_MS = 3000;

function unlink(path: string): void {
  attempt(() => unlinkSync(path));
}

/** The socket may stand among another program's files, so the lock has a name that only hawser would choose. */
function lockPathOf(socket: string): string {
  return join(dirname(socket), `.hawser-${shortName(basename(socket))}.lock`);
}

/** Takes a lock that heals itself: one whose holder has died or hangs is broken. */
async function lock(path: string): Promise<void> {
  for (const since = now(); ; await sleep(10)) {
    try {
      return symlinkSync(String(process.pid), path);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    const holder = attempt(() => readlinkSync(path));
    const overdue = now() - since > STALE_LOCK_MS;
    if (holder !== undefined && (overdue || isDead(Number(holder)))) unlink(path);
    if (now() - since > 2 * STALE_LOCK_MS) throw new HawserError(`${path} is in the way`);
  }
}

/** The socket is born with mode 0600, so there is no moment at which another user could connect. */
function listenPrivately(server: Server, path: string): Promise<void> {
  const umask = process.umask(0o177);
  try {
    return new Promise((resolve, reject) => server.on('error', reject).listen({ path, backlog: 1024 }, resolve));
  } finally {
    process.umask(umask);
  }
}

/** A Unix socket that only its owner can reach, and that one process holds. In hawser's own directory it comes back if deleted. */
export class OwnedSocket {
  private server: Server | undefined;
  private inode: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Called when another process has taken the path. */
  onLost: () => void = ignore;
  /** Called at each check, so that the owner can look after its other files. */
  onCheck: () => void = ignore;

  private constructor(
    readonly path: string,
    private readonly onConnection: (socket: Socket) => void,
    private readonly inOwnDirectory: boolean,
  ) {}

  /**
   * Undefined if a living process already listens there. Of any number that race, one wins.
   * An owner that does not want it `polled` calls `check` itself.
   */
  static async claim(
    path: string,
    onConnection: (socket: Socket) => void,
    { inOwnDirectory = true, polled = true } = {},
  ): Promise<OwnedSocket | undefined> {
    const owned = new OwnedSocket(path, onConnection, inOwnDirectory);
    if (!(await owned.bind())) return undefined;
    if (inOwnDirectory && polled) owned.timer = setInterval(() => owned.check().catch(ignore), SOCKET_CHECK_MS).unref();
    return owned;
  }

  private get inPlace(): boolean {
    return attempt(() => lstatSync(this.path).ino) === this.inode;
  }

  /** The socket is bound aside and linked into place, so whatever stands at the path already listens. */
  private async bind(): Promise<boolean> {
    // The letter keeps Node from taking a relative name for a port number.
    const aside = join(dirname(this.path), `.s${randomId(4)}`);
    const server = createServer({ allowHalfOpen: true }, this.onConnection);
    server.maxConnections = MAX_CONNECTIONS;
    try {
      for (const path of [this.path, aside]) checkSocketPath(path);
      await listenPrivately(server, aside);
      const inode = lstatSync(aside).ino;
      if (!(await this.place(aside))) {
        server.close();
        return false;
      }
      this.server?.close();
      this.server = server;
      this.inode = inode;
      return true;
    } catch (error) {
      server.close();
      throw new HawserError(`cannot listen on ${this.path}: ${causeOf(error)}`);
    } finally {
      unlink(aside);
    }
  }

  private async place(aside: string): Promise<boolean> {
    try {
      linkSync(aside, this.path);
      return true;
    } catch {
      await lock(lockPathOf(this.path));
    }
    try {
      if (await isListening(this.path)) return false;
      const found = attempt(() => lstatSync(this.path));
      // A restored backup has empty files where sockets were.
      const husk = this.inOwnDirectory && found?.isFile() && found.size === 0;
      if (found && !found.isSocket() && !husk) throw new HawserError('a file is in the way');
      renameSync(aside, this.path);
      return true;
    } finally {
      unlink(lockPathOf(this.path));
    }
  }

  async check(): Promise<void> {
    if (!this.inPlace) {
      privateDirectory(dirname(this.path));
      if (!(await this.bind())) return this.onLost();
    }
    this.onCheck();
  }

  close(): void {
    clearInterval(this.timer);
    if (this.server && this.inPlace) unlink(this.path);
    this.server?.close();
    this.server = undefined;
  }
}
