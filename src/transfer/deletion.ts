import { chmodSync, lstatSync, readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { attempt, causeOf } from '../errors';
import type { Excludes } from './excludes';
import type { Finishing } from './sink';

function inside(directory: Buffer, name: string): Buffer {
  return Buffer.concat([directory, Buffer.from(`/${name}`, 'latin1')]);
}

/** `--delete`: removes from the copied directories what their sources do not have. It never follows a link. */
export class Deletion {
  /** Directories that were here before, by their real place, with the names that the sender has listed in each. */
  private readonly directories = new Map<string, { place: Buffer; path: string; listed: Set<string> }>();

  constructor(
    private readonly excludes: Excludes,
    private readonly dryRun: boolean,
  ) {}

  watch(place: Buffer, path: string): void {
    const key = place.toString('latin1');
    if (!this.directories.has(key)) this.directories.set(key, { place, path, listed: new Set() });
  }

  keep(place: Buffer): void {
    const text = place.toString('latin1');
    const cut = text.lastIndexOf('/');
    this.directories.get(text.slice(0, cut))?.listed.add(text.slice(cut + 1));
  }

  run(finishing: Finishing): void {
    for (const { place, path, listed } of this.directories.values()) {
      const names = new Set(attempt(() => readdirSync(place, 'latin1')));
      const inodeOf = (name: string): number | undefined => attempt(() => lstatSync(inside(place, name)).ino);
      // Where case or accents do not count, a listed name may stand on the disk in another spelling.
      const respelled = new Set([...listed].filter((name) => !names.has(name)).map(inodeOf));
      for (const name of names)
        if (!listed.has(name) && !respelled.has(inodeOf(name)))
          this.remove(inside(place, name), `${path}/${name}`, finishing);
    }
  }

  /** False if it stays, because it is or holds something that is excluded or cannot be removed. */
  remove(place: Buffer, path: string, finishing: Finishing): boolean {
    try {
      const found = lstatSync(place, { throwIfNoEntry: false });
      if (!found) return true;
      if (this.excludes(path, found.isDirectory())) return false;
      if (found.isDirectory() && !this.empty(place, path, found.mode, finishing)) return false;
      if (!this.dryRun) (found.isDirectory() ? rmdirSync : unlinkSync)(place);
      finishing.deleted(found.isDirectory() ? `${path}/` : path);
      return true;
    } catch (error) {
      finishing.fail(path, `it cannot be deleted: ${causeOf(error)}`);
      return false;
    }
  }

  private empty(place: Buffer, path: string, mode: number, finishing: Finishing): boolean {
    const locked = !this.dryRun && (mode & 0o700) !== 0o700;
    if (locked) attempt(() => chmodSync(place, mode | 0o700));
    const gone = readdirSync(place, 'latin1').map((name) =>
      this.remove(inside(place, name), `${path}/${name}`, finishing),
    );
    if (locked && gone.includes(false)) attempt(() => chmodSync(place, mode));
    return !gone.includes(false);
  }
}
