import { lstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../../src/errors';
import { type Route, route } from '../../src/wire/calls';
import { type WatchedFile, watchFiles } from '../../src/wire/watch';

/** A directory's time may be coarse enough to hide a second change, so its files are looked at once more. */
const LOOKS = 2;

interface Directory {
  version: string | undefined;
  looksLeft: number;
  files: Map<WatchedFile, () => void>;
}

/**
 * Looks after the files of all keepers, so that none has to wake up for it. It reads each directory's time, because
 * inotify is scarce and blind to other machines that share the home.
 */
export class FileWatcher {
  private readonly directories = new Map<string, Directory>();

  route(): Route {
    return route(watchFiles, async ({ files }, { signal }) => {
      await new Promise<void>((resolve) => {
        signal.addEventListener('abort', () => resolve());
        if (signal.aborted) resolve();
        for (const file of files) this.add(file, resolve);
      });
      for (const file of files) this.directories.get(dirname(file.path))?.files.delete(file);
      return {};
    });
  }

  check(): void {
    for (const [path, directory] of this.directories) {
      if (directory.files.size === 0) this.directories.delete(path);
      const stats = attempt(() => lstatSync(path));
      const version = stats && `${stats.ino} ${stats.ctimeMs}`;
      if (version !== directory.version) Object.assign(directory, { version, looksLeft: LOOKS });
      if (directory.looksLeft === 0) continue;
      directory.looksLeft--;
      for (const [file, changed] of directory.files)
        if (attempt(() => lstatSync(file.path).ino) !== file.inode) changed();
    }
  }

  private add(file: WatchedFile, changed: () => void): void {
    const path = dirname(file.path);
    const directory = this.directories.get(path) ?? { version: undefined, looksLeft: 0, files: new Map() };
    this.directories.set(path, directory);
    directory.files.set(file, changed);
    directory.looksLeft = LOOKS;
  }
}
